# Overlays policy.yaml: the same read rule with its queries written in place.
entities:
  Timesheet:
    permissions:
      Read:
        when: >
          'BillingAdmin' In Set('CurrentUserRoles')
          Or 'HumanResourcesAdmin' In Set('CurrentUserRoles')
          Or 'ProjectController' In Set('CurrentUserRoles')
          Or 'User' In Set('CurrentUserRoles') And (
            Current.UserDetail = Environment.CurrentUser.UserDetailUuid
            Or 'DepartmentLead' In Set('CurrentUserRoles')
              And (From L In DepartmentLead Where L.UserDetail = Environment.CurrentUser.UserDetailUuid
                   Select L.Department) Contains Current.UserDetail.Department
            Or 'ProjectManager' In Set('CurrentUserRoles')
              And (From P In Project Where P.Manager1 = Environment.CurrentUser.UserDetailUuid
                     Or P.Manager2 = Environment.CurrentUser.UserDetailUuid Select P) Contains Current.Project)
