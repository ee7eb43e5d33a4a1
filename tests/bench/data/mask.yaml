# Overlays policy.yaml: every user reads all timesheets, but the description only of their own and their department's.
entities:
  Timesheet:
    permissions:
      Read:
        when: "'User' In Set('CurrentUserRoles')"
      ReadDescription:
        access: [read]
        properties: [Description]
        when: >
          Current.UserDetail = Environment.CurrentUser.UserDetailUuid
          Or 'DepartmentLead' In Set('CurrentUserRoles') And Current.UserDetail.Department In Set('DepartmentsILead')
