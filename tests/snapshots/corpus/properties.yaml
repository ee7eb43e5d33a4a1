# Masked and write-protected columns, with refusals that skip the row.
version: 1
users: UserDetail
refusals: skip
entities:
  Project:
    open: [read, update]
    permissions:
      SeeName: { access: read, properties: [Name], when: Current.Manager = Environment.CurrentUser }
      Rename: { access: [insert, update], properties: [Name], when: Environment.CurrentUser.IsEnabled }
      Frozen:
        access: update
        restrictive: true
        properties_except: [Id, Name, Manager]
        when: Current.ClosedAt = Null
