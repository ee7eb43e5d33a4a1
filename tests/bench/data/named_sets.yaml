# Overlays policy.yaml: the same read rule as one permission for each kind of user, over named sets and behind a flag.
sets:
  ProjectsIManage: >
    From P In Project
    Where P.Manager1 = Environment.CurrentUser.UserDetailUuid Or P.Manager2 = Environment.CurrentUser.UserDetailUuid
    Select P
  FlagsSwitchedOff: From R In UserRole Where R.Code Like 'Without%' Select R.Code

functions:
  IsFeatureFlagEnabled(Name): "'Without' + Name Not In Set('FlagsSwitchedOff')"

entities:
  Timesheet:
    permissions:
      Read:
        when: "'User' In Set('CurrentUserRoles') And Current.UserDetail = Environment.CurrentUser.UserDetailUuid"
        disabled_when: &switched_off ":Iif(:IsFeatureFlagEnabled('DefaultPermissions'), False, True)"
      ReadAll:
        access: [read]
        when: >
          'BillingAdmin' In Set('CurrentUserRoles') Or 'HumanResourcesAdmin' In Set('CurrentUserRoles')
          Or 'ProjectController' In Set('CurrentUserRoles')
        disabled_when: *switched_off
      ReadDepartment:
        access: [read]
        when: >
          'User' In Set('CurrentUserRoles') And 'DepartmentLead' In Set('CurrentUserRoles')
          And Current.UserDetail.Department In Set('DepartmentsILead')
        disabled_when: *switched_off
      ReadProjects:
        access: [read]
        when: >
          'User' In Set('CurrentUserRoles') And 'ProjectManager' In Set('CurrentUserRoles')
          And Current.Project In Set('ProjectsIManage')
        disabled_when: *switched_off
