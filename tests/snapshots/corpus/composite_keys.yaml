# Users with a key of two columns, in another schema.
version: 1
schemas: [hr, public]
users: Account
sets:
  Mine: { sql: SELECT id FROM shift WHERE login = $1 }
entities:
  Shift:
    permissions:
      Own: { access: read, when: Current.Account = Environment.CurrentUser And Current.Account.Active }
      Listed: { access: delete, when: Current In Set('Mine') }
