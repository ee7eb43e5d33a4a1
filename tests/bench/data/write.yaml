# Overlays policy.yaml: who may write a timesheet.
settings: GlobalSettings

entities:
  Timesheet:
    permissions:
      Write:
        access: [write]
        when: >
          ('HumanResourcesAdmin' In Set('CurrentUserRoles')
            Or 'User' In Set('CurrentUserRoles') And Current.UserDetail = Environment.CurrentUser.UserDetailUuid)
          And :Date(Current.BeginTime) > Environment.GlobalSettings.BookingCompletionDate
