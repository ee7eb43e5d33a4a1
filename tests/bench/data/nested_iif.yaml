# Overlays policy.yaml: the same read rule as a ladder of :Iif, with time cockpit's prefixes.
entities:
  Timesheet:
    permissions:
      Read:
        when: |
          :Iif('BillingAdmin' In Set('CurrentUserRoles') Or 'HumanResourcesAdmin' In Set('CurrentUserRoles')
               Or 'ProjectController' In Set('CurrentUserRoles'), True,
            :Iif('User' In Set('CurrentUserRoles'),
              :Iif(Current.APP_UserDetail.UserDetailUuid = Environment.CurrentUser.UserDetailUuid, True,
                :Iif('DepartmentLead' In Set('CurrentUserRoles')
                     And Current.APP_UserDetail.APP_Department In Set('APP_DepartmentsILead'), True,
                  :Iif('ProjectManager' In Set('CurrentUserRoles')
                       And (Current.APP_Project.APP_Manager1 = Environment.CurrentUser.UserDetailUuid
                         Or Current.APP_Project.APP_Manager2 = Environment.CurrentUser.UserDetailUuid), True, False))),
              False)) = True
