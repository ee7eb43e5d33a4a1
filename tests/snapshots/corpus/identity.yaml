# Disabled users, application roles and named permissions.
version: 1
time_zone: Europe/Vienna
users: UserDetail
user_enabled: Current.IsEnabled
sets:
  CurrentUserRoles: >
    From R In UserRole Where R.UserDetail = Environment.CurrentUser And R.ValidTo >= :Today() Select R.Code
actions:
  Book: { when: "'book' In Set('CurrentUserPermissions')" }
role_permissions:
  sets:
    BOOKING: [book, cancel]
    ALL: ['@BOOKING', export]
  maps:
    USER: [BOOKING]
    OWNER: [ALL]
  roles:
    USER: ['!cancel']
  always:
    OWNER: [grant]
  overrides: From O In RoleOverride Select New With { O.Role, O.Permission, O.Allowed }
