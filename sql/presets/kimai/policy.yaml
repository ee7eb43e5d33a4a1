# Kimai's permission model, on Kimai's tables. See docs/kimai.md.
version: 1
users: User
user_enabled: Current.Enabled = True

functions:
  # Switches, for a later document to set.
  LeadsSeeUsersWithoutTeam(): "False"
  MembersSeeEachOther(): "False"
  KeepLinkedTeams(): "False"
  OwnTeamLinksMayGiveRights(): "False"

  Me(): Environment.CurrentUser.Id
  Has(Permission): Permission In Set('CurrentUserPermissions')
  HasRole(Code): Code In Set('CurrentUserRoles')
  SeesAll(): ":Has('view_all_data')"
  IsSuperAdmin(): ":HasRole('ROLE_SUPER_ADMIN')"
  IsAdmin(): ":HasRole('ROLE_ADMIN') Or :IsSuperAdmin()"

  # Kimai's variants of a permission. The first line of OwnOrOther spares the test of each row.
  OwnOrOther(UserId, Own, Other): >
    :Has(Own) And :Has(Other)
    Or :Has(Own) And UserId = :Me()
    Or :Has(Other) And UserId <> :Me()
  OnProfile(U In User, Own, Other): ":OwnOrOther(U.Id, Own, Other) And U.Reached"
  ByTeam(Led, Joined, Plain, Lead, Member): ":Has(Plain) Or :Has(Lead) And Led Or :Has(Member) And Joined"

  MayFound(TeamId): ":Has('create_team') And TeamId Not In Set('TeamsInUse')"
  # The team must exist, or a slow statement could join the next one that somebody else creates.
  MayStaff(TeamId): ":MayFound(TeamId) And TeamId In Set('StoredTeams')"
  SeesTeam(TeamId): >
    :SeesAll() Or TeamId In Set('LedTeams') Or :Has('view_team_member') And TeamId In Set('MyTeams')
    Or :MayFound(TeamId)
  ManagesTeam(TeamId, Permission): ":Has(Permission) And (TeamId In Set('LedTeams') Or :IsAdmin() And :SeesTeam(TeamId))"

  # Whether the user would hold more on an object by coming to lead, or to belong to, one of its teams.
  Gains(WillLead, Leads, LeadKind, WillJoin, Joined, MemberKind): >
    Not :OwnTeamLinksMayGiveRights() And (
      WillLead And Not Leads And LeadKind In Set('TeamBoundRights')
      Or WillJoin And Not Joined And MemberKind In Set('TeamBoundRights'))
  # A team that the user may found is one that the same statement could join.
  GainsByLink(TeamId, Leads, LeadKind, Joined, MemberKind): >
    :Gains(TeamId In Set('LedTeams') Or :MayFound(TeamId), Leads, LeadKind,
           TeamId In Set('MyTeams') Or :MayFound(TeamId), Joined, MemberKind)
  TeamsAddNothing(): >
    :SeesAll()
    And 'team_customer' Not In Set('TeamBoundRights') And 'teamlead_customer' Not In Set('TeamBoundRights')
    And (:IsAdmin() Or Not :Has('edit_team') And Not :Has('delete_team'))

  ListHas(List, Item): { function: time_permissions.php_array_has }
  ListWithin(Part, Whole): { function: time_permissions.php_array_within }
  OnlyRoleUser(Roles): ":ListWithin(Roles, 'a:1:{i:0;s:9:\"ROLE_USER\";}')"
  MayAssign(Roles): >
    :IsSuperAdmin()
    Or Not :ListHas(Roles, 'ROLE_SUPER_ADMIN') And (
      :IsAdmin()
      Or Not :ListHas(Roles, 'ROLE_ADMIN') And (:HasRole('ROLE_TEAMLEAD') Or Not :ListHas(Roles, 'ROLE_TEAMLEAD')))

  RelativeTime(Text, Base, Zone): { function: time_permissions.relative_time }
  LatestTime(Text, Base, Zone): { function: time_permissions.latest_relative_time }
  ReadTimeZone(Text): { function: time_permissions.read_time_zone }
  IsBlank(Text): ":IsNullOrEmpty(:Replace(Text, ' ', ''))"
  IsTime(Text): ":IsBlank(Text) Or :RelativeTime(Text, #2000-01-01#, 'UTC') <> Null"
  AreTimes(Text): ":IsBlank(Text) Or :LatestTime(Text, #2000-01-01#, 'UTC') <> Null"
  IsZone(Text): ":IsBlank(Text) Or :ReadTimeZone(Text) <> Null"
  Setting(Key): (From C In Configuration Where C.Name = Key Select New With { .Value = Max(C.Value) })
  StartSetting(): ":Setting('timesheet.rules.lockdown_period_start')"
  EndSetting(): ":Setting('timesheet.rules.lockdown_period_end')"
  GraceSetting(): ":Setting('timesheet.rules.lockdown_grace_period')"
  ZoneSetting(): ":Setting('timesheet.rules.lockdown_period_timezone')"
  NoLockdown(): ":Has('lockdown_override_timesheet') Or :IsBlank(:StartSetting()) Or :IsBlank(:EndSetting())"

sets:
  CurrentUserRoles:
    sql: >
      SELECT 'ROLE_USER' AS code
      UNION
      SELECT upper(role COLLATE "C") COLLATE "default"
      FROM kimai2_users, unnest(time_permissions.php_array_values(roles)) role WHERE id = $1

  MyTeams: From M In TeamMember Where M.UserId = :Me() Select M.TeamId
  LedTeams: From M In TeamMember Where M.UserId = :Me() And M.Teamlead = True Select M.TeamId
  StoredTeams: From T In Team Select T.Id
  TeamsInUse: >
    From T In Team Where T.Id In Set('LinkedTeams') Or T.Id In (From M In TeamMember Select M.TeamId) Select T.Id
  LinkedTeams:
    sql: >
      SELECT team_id FROM kimai2_customers_teams
      UNION SELECT team_id FROM kimai2_projects_teams
      UNION SELECT team_id FROM kimai2_activities_teams

  LedUsers: From M In TeamMember Where M.TeamId In Set('LedTeams') Select M.UserId
  Teammates: From M In TeamMember Where M.TeamId In Set('MyTeams') Select M.UserId
  StoredUsers: From U In User Select U.Id
  UsersWithoutTeam: From U In User Where U.Id Not In (From M In TeamMember Select M.UserId) Select U.Id
  PlainUsersWithoutTeam: >
    From U In User
    Where U.Id In Set('UsersWithoutTeam') And U.Enabled = True And :OnlyRoleUser(U.Roles)
      And (U.SystemAccount = False Or Environment.CurrentUser.SystemAccount = True)
    Select U.Id
  # Those whose every role the user holds too, or stands above.
  OutrankedUsers:
    sql: >
      SELECT id FROM kimai2_users, time_permissions.php_array_values(roles) held
      WHERE held IS NOT NULL AND NOT EXISTS (
        SELECT FROM unnest(held) role
        WHERE role <> ALL ($2) AND role <> 'ROLE_USER' AND NOT (role = 'ROLE_TEAMLEAD' AND 'ROLE_ADMIN' = ANY ($2)))
    arguments: ["Set('CurrentUserRoles')"]

  # "Joined" and "Led": a team of the user's is on the object or above it. "Closed": a level has teams, and none is theirs.
  JoinedCustomers: From L In CustomerTeam Where L.TeamId In Set('MyTeams') Select L.CustomerId
  LedCustomers: From L In CustomerTeam Where L.TeamId In Set('LedTeams') Select L.CustomerId
  ClosedCustomers: From L In CustomerTeam Where L.CustomerId Not In Set('JoinedCustomers') Select L.CustomerId
  ReachedCustomers: From C In Customer Where C.Id Not In Set('ClosedCustomers') Select C.Id

  MyProjects: From L In ProjectTeam Where L.TeamId In Set('MyTeams') Select L.ProjectId
  JoinedProjects: From P In Project Where P.Id In Set('MyProjects') Or P.CustomerId In Set('JoinedCustomers') Select P.Id
  LedProjects: >
    From P In Project
    Where P.CustomerId In Set('LedCustomers')
      Or P.Id In (From L In ProjectTeam Where L.TeamId In Set('LedTeams') Select L.ProjectId)
    Select P.Id
  ClosedProjects: From L In ProjectTeam Where L.ProjectId Not In Set('MyProjects') Select L.ProjectId
  ReachedProjects: >
    From P In Project Where P.Id Not In Set('ClosedProjects') And P.CustomerId Not In Set('ClosedCustomers') Select P.Id

  MyActivities: From L In ActivityTeam Where L.TeamId In Set('MyTeams') Select L.ActivityId
  JoinedActivities: >
    From A In Activity Where A.Id In Set('MyActivities') Or A.ProjectId In Set('JoinedProjects') Select A.Id
  LedActivities: >
    From A In Activity
    Where A.ProjectId In Set('LedProjects')
      Or A.Id In (From L In ActivityTeam Where L.TeamId In Set('LedTeams') Select L.ActivityId)
    Select A.Id
  ClosedActivities: From L In ActivityTeam Where L.ActivityId Not In Set('MyActivities') Select L.ActivityId
  ReachedActivities: >
    From A In Activity
    Where A.Id Not In Set('ClosedActivities') And (A.ProjectId = Null Or A.ProjectId In Set('ReachedProjects'))
    Select A.Id

  # Where a team would give the user something: "teamlead_project" stands for a teamlead permission on projects or on
  # what lies below them, held without its plain form.
  TeamBoundRights:
    sql: >
      SELECT part[2] || '_' || kind AS kind
      FROM unnest($2) permission, regexp_match(permission, '^(.+)_(team|teamlead)_(customer|project|activity)$') part,
        unnest(ARRAY['customer', CASE WHEN part[3] <> 'customer' THEN 'project' END, part[3]]) kind
      WHERE part[1] || '_' || part[3] <> ALL ($2)
    arguments: ["Set('CurrentUserPermissions')"]

entities:
  Timesheet:
    table: kimai2_timesheet
    members:
      Owner: { column: user, entity: User }
      Project: { column: project_id, entity: Project }
      Activity: { column: activity_id, entity: Activity }
    calculated:
      InView: >
        :OwnOrOther(Current.Owner, 'view_own_timesheet', 'view_other_timesheet')
        And (Not :Has('view_other_timesheet') Or :SeesAll() Or Current.OwnerInReach And Current.WorkInReach)
      OwnerInReach: >
        Current.Owner = :Me() Or Current.Owner In Set('LedUsers')
        Or :LeadsSeeUsersWithoutTeam() And Current.Owner In Set('UsersWithoutTeam')
      WorkInReach: >
        Current.Owner = :Me()
        Or Current.ProjectId In Set('ReachedProjects') And Current.ActivityId In Set('ReachedActivities')
      ProjectInReach: ":SeesAll() Or Current.ProjectId In Set('ReachedProjects')"
      ActivityInReach: ":SeesAll() Or Current.ActivityId In Set('ReachedActivities')"
      WorkIsVisible: Current.Project.Visible = True And Current.Project.Customer.Visible = True And Current.Activity.Visible = True
      Bookable: Current.ProjectInReach And Current.ActivityInReach And Current.WorkIsVisible
      OwnerIsBookable: >
        :SeesAll() Or Current.Owner = :Me()
        Or Current.Owner.Enabled = True And (Current.Owner.SystemAccount = False Or Environment.CurrentUser.SystemAccount = True)
      ActivityFits: >
        Current.Activity.ProjectId = Current.ProjectId
        Or Current.Activity.ProjectId = Null And Current.Project.GlobalActivities = True
      TimesFit: >
        (Current.Project.Start = Null Or Current.StartTime >= Current.Project.Start)
        And (Current.Project.End = Null Or Current.StartTime <= Current.Project.End
          And (Current.EndTime = Null Or Current.EndTime <= Current.Project.End))
      MayCreate: ":OwnOrOther(Current.Owner, 'create_own_timesheet', 'create_other_timesheet')"
      MayStart: ":OwnOrOther(Current.Owner, 'start_own_timesheet', 'start_other_timesheet')"
      MayStop: ":OwnOrOther(Current.Owner, 'stop_own_timesheet', 'stop_other_timesheet')"
      MayEdit: ":OwnOrOther(Current.Owner, 'edit_own_timesheet', 'edit_other_timesheet')"
      MaySeeRate: ":OwnOrOther(Current.Owner, 'view_rate_own_timesheet', 'view_rate_other_timesheet')"
      MayEditRate: ":OwnOrOther(Current.Owner, 'edit_rate_own_timesheet', 'edit_rate_other_timesheet')"
      MayEditBillable: ":OwnOrOther(Current.Owner, 'edit_billable_own_timesheet', 'edit_billable_other_timesheet')"
      MayEditExport: ":OwnOrOther(Current.Owner, 'edit_export_own_timesheet', 'edit_export_other_timesheet')"
      PastExportLock: Current.Exported = False Or :Has('edit_exported_timesheet')
      LockdownZone: ":Iif(:IsBlank(:ZoneSetting()), Current.Timezone, :ZoneSetting())"
      LockdownStart: ":LatestTime(:StartSetting(), :Now(), Current.LockdownZone)"
      LockdownEnd: ":LatestTime(:EndSetting(), :Now(), Current.LockdownZone)"
      GraceEnd: >
        :Iif(:IsBlank(:GraceSetting()), Current.LockdownEnd,
             :RelativeTime(:GraceSetting(), Current.LockdownEnd, Current.LockdownZone))
      # Kimai counts whole seconds, so a bound at 23:59:59 takes in all of that second.
      PastLockdown: >
        :NoLockdown()
        Or :AreTimes(:StartSetting()) And :IsTime(:GraceSetting()) And (
          :AddSeconds(Current.StartTime, -1) >= Current.LockdownEnd
          Or Current.StartTime >= Current.LockdownStart And Current.LockdownEnd <> Null
            And (:Has('lockdown_grace_timesheet') Or :AddSeconds(:Now(), -1) < Current.GraceEnd))
      Editable: Current.MayEdit And Current.PastExportLock And Current.PastLockdown
      MayAnnotate: >
        Current.InView And (Current.MayEdit Or Current.MayStart And Current.EndTime = Null)
        And Current.PastExportLock And Current.PastLockdown
    permissions:
      View: { access: [read], when: Current.InView }
      Create:
        access: [insert]
        when: Current.MayCreate And Current.EndTime <> Null
        message: A finished timesheet needs create_own_timesheet or create_other_timesheet.
      Start:
        access: [insert]
        when: Current.MayStart And Current.EndTime = Null
        message: A running timesheet needs start_own_timesheet or start_other_timesheet.
      Edit:
        access: [update]
        when: Current.MayEdit
        message: Editing needs edit_own_timesheet or edit_other_timesheet.
      Stop:
        access: [update]
        when: Current.MayStop And Current.EndTime = Null
        check: Current.MayStop And Current.EndTime <> Null
      MarkExported: { access: [update], when: Current.MayEditExport }
      Delete:
        access: [delete]
        when: ":OwnOrOther(Current.Owner, 'delete_own_timesheet', 'delete_other_timesheet')"
        message: Deleting needs delete_own_timesheet or delete_other_timesheet.

      StaysInView:
        access: [insert, update]
        restrictive: true
        when: Current.InView
        message: You could not see this timesheet.
      BookedInReach:
        access: [insert]
        restrictive: true
        when: Current.Bookable
        message: The customer, project and activity must be visible, and open to your teams.
      BookedToFit:
        access: [insert]
        restrictive: true
        when: Current.ActivityFits And Current.TimesFit
        message: The activity and the times must fit the project.
      RunsOnVisibleWork:
        access: [update]
        restrictive: true
        when: "True"
        check: Current.EndTime <> Null Or Current.WorkIsVisible
        message: A running timesheet needs a visible customer, project and activity.
      ExportLock:
        access: [update, delete]
        restrictive: true
        when: Current.PastExportLock
        check: "True"
        message: An exported timesheet is locked without edit_exported_timesheet.
      LockdownStartIsReadable:
        access: [write]
        restrictive: true
        when: ":NoLockdown() Or :AreTimes(:StartSetting())"
        message: Timesheets are locked because the setting timesheet.rules.lockdown_period_start cannot be read as a date.
      LockdownEndIsReadable:
        access: [write]
        restrictive: true
        when: ":NoLockdown() Or :AreTimes(:EndSetting())"
        message: Timesheets are locked because the setting timesheet.rules.lockdown_period_end cannot be read as a date.
      LockdownGraceIsReadable:
        access: [write]
        restrictive: true
        when: ":NoLockdown() Or :IsTime(:GraceSetting())"
        message: Timesheets are locked because the setting timesheet.rules.lockdown_grace_period cannot be read as a date.
      LockdownZoneIsReadable:
        access: [write]
        restrictive: true
        when: ":NoLockdown() Or :ReadTimeZone(Current.LockdownZone) <> Null"
        message: >
          The timesheet is locked because the setting timesheet.rules.lockdown_period_timezone, or without it the
          timesheet's own timezone, cannot be read as a time zone.
      Lockdown:
        access: [write]
        restrictive: true
        when: Current.PastLockdown
        message: The timesheet begins in a period that is under lockdown.

      EditFields:
        access: [update]
        properties_except: [EndTime, Duration, Exported, Billable, Rate, InternalRate, HourlyRate, FixedRate, ModifiedAt]
        optional: true
        when: Current.MayEdit
        message: Editing needs edit_own_timesheet or edit_other_timesheet.
      EditEnd:
        access: [update]
        properties: [EndTime, Duration]
        when: Current.MayEdit And Current.EndTime <> Null Or Current.MayStop And Current.EndTime = Null
        check: Current.MayEdit Or Current.EndTime <> Null
        message: Stopping needs stop_own_timesheet or stop_other_timesheet, and changing an end needs the right to edit.
      BookedForUser:
        access: [insert, update]
        properties: [Owner]
        restrictive: true
        when: "True"
        check: Current.OwnerIsBookable
        message: Booking for a disabled user or a system account needs view_all_data.
      BookedForOthers:
        access: [insert, update]
        properties: [Owner]
        restrictive: true
        when: "True"
        check: Current.Owner = :Me() Or :Has('create_other_timesheet')
        message: Booking for someone else, or handing a timesheet to them, needs create_other_timesheet.
      HandOver:
        access: [update]
        properties: [Owner]
        restrictive: true
        when: "True"
        check: Current.MayCreate And Current.EndTime <> Null Or Current.MayStart And Current.EndTime = Null
        message: Changing the owner needs the permission to create such a timesheet for the new owner.
      Restart:
        access: [update]
        properties: [EndTime]
        restrictive: true
        when: "True"
        check: Current.EndTime <> Null Or Current.MayStart And Current.Bookable And Current.OwnerIsBookable
        message: >
          Setting a timesheet running again needs start_own_timesheet or start_other_timesheet, and a project and activity
          that are open to your teams.
      MoveToProject:
        access: [update]
        properties: [ProjectId]
        restrictive: true
        when: "True"
        check: Current.ProjectInReach And Current.ActivityFits And Current.TimesFit
        message: The project must be open to your teams, and fit the activity and the times.
      MoveToActivity:
        access: [update]
        properties: [ActivityId]
        restrictive: true
        when: "True"
        check: Current.ActivityInReach And Current.ActivityFits
        message: The activity must be open to your teams, and fit the project.
      MoveInTime:
        access: [update]
        properties: [StartTime, EndTime]
        restrictive: true
        when: "True"
        check: Current.TimesFit
        message: The times must lie between the project's start and end.
      SetExported:
        access: [insert, update]
        properties: [Exported]
        when: Current.MayEditExport
        check: Current.MayEditExport Or Current.Exported = False
        message: The export state needs edit_export_own_timesheet or edit_export_other_timesheet.
      SetBillable:
        access: [insert, update]
        properties: [Billable]
        when: Current.MayEdit And Current.MayEditBillable
        check: >
          Current.MayEditBillable Or Current.Billable = True
          Or Current.Activity.Billable = False Or Current.Project.Billable = False Or Current.Project.Customer.Billable = False
        message: The billable flag needs edit_billable_own_timesheet or edit_billable_other_timesheet.
      ViewRates:
        access: [read]
        properties: [Rate, InternalRate, HourlyRate, FixedRate]
        when: Current.MaySeeRate
      # Where a table has masked columns, any column that the preset does not know is as secret as all of them together.
      ViewUnknown:
        access: [read]
        properties_except: [Id, Owner, ProjectId, ActivityId, StartTime, EndTime, Timezone, DateTz, Duration, Break,
          Description, Rate, InternalRate, HourlyRate, FixedRate, Exported, Billable, Category, ModifiedAt]
        optional: true
        when: Current.MaySeeRate
      SetRates:
        access: [insert, update]
        properties: [Rate, InternalRate, HourlyRate, FixedRate]
        when: Current.MayEdit And Current.MayEditRate
        check: >
          Current.MayEditRate
          Or Current.Rate = 0 And Current.InternalRate = Null And Current.HourlyRate = Null And Current.FixedRate = Null
        message: Rates need edit_rate_own_timesheet or edit_rate_other_timesheet.
    actions:
      Edit: { when: Current.Editable }
      Start: { when: Current.MayStart And Current.Bookable And Current.OwnerIsBookable }
      Stop: { when: Current.MayStop }
      Duplicate: { when: Current.MayCreate And Current.Bookable And Current.OwnerIsBookable }
      Export: { when: ":OwnOrOther(Current.Owner, 'export_own_timesheet', 'export_other_timesheet')" }

  TimesheetTag:
    table: kimai2_timesheet_tags
    optional: true
    members: &of_timesheet
      Timesheet: { column: timesheet_id, entity: Timesheet }
    permissions: &follows_timesheet
      View: { access: [read], when: Current.Timesheet.InView }
      Edit: { access: [write], when: Current.Timesheet.MayAnnotate, message: You may not edit this timesheet. }
  TimesheetMeta:
    table: kimai2_timesheet_meta
    optional: true
    members: *of_timesheet
    permissions: *follows_timesheet
  Tag:
    table: kimai2_tags
    optional: true
    open: [read]
    permissions:
      Create: { access: [insert], when: ":Has('create_tag') Or :Has('manage_tag')" }
      Edit: { access: [update], when: ":Has('manage_tag')" }
      Delete: { access: [delete], when: ":Has('delete_tag')" }

  Customer:
    table: kimai2_customers
    calculated:
      # Reached also holds for a row that is being inserted. InReach, for the rows that refer to one, does not: a slow
      # statement could otherwise attach them to whatever somebody else creates next.
      Reached: ":SeesAll() Or Current.Id Not In Set('ClosedCustomers')"
      InReach: ":SeesAll() Or Current.Id In Set('ReachedCustomers')"
      Led: Current.Id In Set('LedCustomers')
      Joined: Current.Id In Set('JoinedCustomers')
      MayView: ":ByTeam(Current.Led, Current.Joined, 'view_customer', 'view_teamlead_customer', 'view_team_customer')"
      MayEdit: ":ByTeam(Current.Led, Current.Joined, 'edit_customer', 'edit_teamlead_customer', 'edit_team_customer')"
      MayBudget: ":ByTeam(Current.Led, Current.Joined, 'budget_customer', 'budget_teamlead_customer', 'budget_team_customer')"
      MayTime: ":ByTeam(Current.Led, Current.Joined, 'time_customer', 'time_teamlead_customer', 'time_team_customer')"
      MayAssignTeams: ":ByTeam(Current.Led, Current.Joined, 'permissions_customer', 'permissions_teamlead_customer', 'permissions_team_customer')"
      MayComment: ":ByTeam(Current.Led, Current.Joined, 'comments_customer', 'comments_teamlead_customer', 'comments_team_customer')"
      MaySeeDetails: ":ByTeam(Current.Led, Current.Joined, 'details_customer', 'details_teamlead_customer', 'details_team_customer')"
    permissions:
      View: { access: [read], when: Current.Reached }
      Create: { access: [insert], when: ":Has('create_customer') And Current.Reached" }
      Edit: { access: [update], when: Current.MayEdit And Current.Reached }
      Delete: { access: [delete], when: ":Has('delete_customer') Or :Has('delete_teamlead_customer') And Current.Led" }
      FixedKey: &fixed_key { access: [update], properties: [Id], restrictive: true, when: "False", message: Keys do not change. }
      ViewBudget: &view_budget { access: [read], properties: [Budget], when: Current.MayBudget }
      SetBudget: &set_budget
        { access: [insert, update], properties: [Budget], when: Current.MayBudget, check: Current.MayBudget Or Current.Budget = 0 }
      ViewTimeBudget: &view_time_budget { access: [read], properties: [TimeBudget], when: Current.MayTime }
      SetTimeBudget: &set_time_budget
        { access: [insert, update], properties: [TimeBudget], when: Current.MayTime, check: Current.MayTime Or Current.TimeBudget = 0 }
      BudgetType: &budget_type { access: [read, insert, update], properties: [BudgetType], when: Current.MayBudget Or Current.MayTime }
      ViewDetails: { access: [read], properties: [Number, VatId, InvoiceEmail], when: Current.MaySeeDetails }
      SetDetails: { access: [update], properties: [Number, VatId, InvoiceEmail], when: Current.MayEdit }
      ViewContact:
        access: [read]
        properties: [Contact, Email, Address, BuyerReference]
        optional: true
        when: Current.MayView Or Current.MayEdit
      ViewAddress:
        access: [read]
        properties: [AddressLine1, AddressLine2, AddressLine3, Postcode, City]
        optional: true
        when: Current.MayView Or Current.MayEdit Or Current.MaySeeDetails
      ViewInvoicing:
        access: [read]
        properties: [InvoiceText, InvoiceTemplateId]
        optional: true
        when: Current.MayEdit Or :Has('create_invoice')
      ViewUnknown:
        access: [read]
        properties_except: [Id, Name, Number, Company, Comment, VatId, InvoiceEmail, Country, Currency, Timezone, Visible,
          Billable, Budget, TimeBudget, BudgetType, Contact, Email, Phone, Fax, Mobile, Homepage, Address, AddressLine1,
          AddressLine2, AddressLine3, Postcode, City, Language, BuyerReference, InvoiceTemplateId, InvoiceText, Color, CreatedAt]
        optional: true
        when: Current.MayEdit And Current.MayBudget And Current.MayTime And Current.MaySeeDetails
    actions:
      View: { when: Current.MayView }
  CustomerTeam:
    table: kimai2_customers_teams
    members: &of_customer
      Customer: { column: customer_id, entity: Customer }
    permissions:
      View:
        access: [read]
        when: Current.Customer.InReach And (:Has('view_team') Or Current.Customer.MayAssignTeams Or Current.Customer.MaySeeDetails)
      Assign:
        access: [write]
        when: Current.Customer.InReach And Current.Customer.MayAssignTeams
        check: Current.Customer.InReach And Current.Customer.MayAssignTeams And :SeesTeam(Current.TeamId)
        message: Assigning a team needs permissions_customer or its teamlead form, and a team that you can see.
      NoGain:
        access: [insert, update]
        restrictive: true
        when: "True"
        check: Not :GainsByLink(Current.TeamId, Current.Customer.Led, 'teamlead_customer', Current.Customer.Joined, 'team_customer')
        message: Your own team would give you more rights on the customer.
  CustomerRate:
    table: kimai2_customers_rates
    optional: true
    members: *of_customer
    permissions:
      Edit: { access: [read, write], when: Current.Customer.InReach And Current.Customer.MayEdit }
  CustomerMeta:
    table: kimai2_customers_meta
    optional: true
    members: *of_customer
    permissions:
      View: { access: [read], when: Current.Customer.InReach And Current.Customer.MaySeeDetails }
      Edit: { access: [read, write], when: Current.Customer.InReach And Current.Customer.MayEdit }
  CustomerComment:
    table: kimai2_customers_comments
    optional: true
    members: *of_customer
    permissions:
      View: { access: [read], when: Current.Customer.InReach And Current.Customer.MayComment }
      Add: { access: [insert], when: "Current.Customer.InReach And Current.Customer.MayComment And Current.CreatedById = :Me()" }
      Moderate: { access: [update, delete], when: Current.Customer.InReach And Current.Customer.MayComment And Current.Customer.MayEdit }
      OwnWords: &own_words { access: [update], properties_except: [Pinned], when: "Current.CreatedById = :Me()" }
      Pin: { access: [insert], properties: [Pinned], when: Current.Pinned = False Or Current.Customer.MayEdit }

  Project:
    table: kimai2_projects
    members:
      Customer: { column: customer_id, entity: Customer }
    calculated:
      Reached: ":SeesAll() Or Current.Id Not In Set('ClosedProjects') And Current.CustomerId Not In Set('ClosedCustomers')"
      InReach: ":SeesAll() Or Current.Id In Set('ReachedProjects')"
      Led: Current.Id In Set('LedProjects') Or Current.CustomerId In Set('LedCustomers')
      Joined: Current.Id In Set('JoinedProjects') Or Current.CustomerId In Set('JoinedCustomers')
      MayView: ":ByTeam(Current.Led, Current.Joined, 'view_project', 'view_teamlead_project', 'view_team_project')"
      MayEdit: ":ByTeam(Current.Led, Current.Joined, 'edit_project', 'edit_teamlead_project', 'edit_team_project')"
      MayBudget: ":ByTeam(Current.Led, Current.Joined, 'budget_project', 'budget_teamlead_project', 'budget_team_project')"
      MayTime: ":ByTeam(Current.Led, Current.Joined, 'time_project', 'time_teamlead_project', 'time_team_project')"
      MayAssignTeams: ":ByTeam(Current.Led, Current.Joined, 'permissions_project', 'permissions_teamlead_project', 'permissions_team_project')"
      MayComment: ":ByTeam(Current.Led, Current.Joined, 'comments_project', 'comments_teamlead_project', 'comments_team_project')"
      MaySeeDetails: ":ByTeam(Current.Led, Current.Joined, 'details_project', 'details_teamlead_project', 'details_team_project')"
    permissions:
      View: { access: [read], when: Current.Reached }
      Create: { access: [insert], when: ":Has('create_project') And Current.Reached And Current.Customer.InReach" }
      Edit: { access: [update], when: Current.MayEdit And Current.Reached And Current.Customer.InReach }
      Delete: { access: [delete], when: ":Has('delete_project') Or :Has('delete_teamlead_project') And Current.Led" }
      FixedKey: *fixed_key
      ViewBudget: *view_budget
      SetBudget: *set_budget
      ViewTimeBudget: *view_time_budget
      SetTimeBudget: *set_time_budget
      BudgetType: *budget_type
      ViewDetails: { access: [read], properties: [Number, OrderNumber, OrderDate, Start, End], when: Current.MaySeeDetails }
      SetDetails: { access: [update], properties: [Number, OrderNumber, OrderDate, Start, End], when: Current.MayEdit }
      ViewInvoicing: &view_invoicing
        { access: [read], properties: [InvoiceText], optional: true, when: "Current.MayEdit Or :Has('create_invoice')" }
      ViewUnknown:
        access: [read]
        properties_except: [Id, CustomerId, Name, Number, Comment, OrderNumber, OrderDate, Start, End, Timezone, Visible,
          Billable, GlobalActivities, Budget, TimeBudget, BudgetType, InvoiceText, Color, CreatedAt]
        optional: true
        when: Current.MayEdit And Current.MayBudget And Current.MayTime And Current.MaySeeDetails
      NoGainByMoving:
        access: [update]
        properties: [CustomerId]
        restrictive: true
        when: "True"
        check: >
          Not :Gains(
            Current.CustomerId In Set('LedCustomers'), Current.Id In Set('LedProjects'), 'teamlead_project',
            Current.CustomerId In Set('JoinedCustomers'), Current.Id In Set('JoinedProjects'), 'team_project')
        message: Under that customer your own team would give you more rights on the project.
    actions:
      View: { when: Current.MayView }
  ProjectTeam:
    table: kimai2_projects_teams
    members: &of_project
      Project: { column: project_id, entity: Project }
    permissions:
      View:
        access: [read]
        when: Current.Project.InReach And (:Has('view_team') Or Current.Project.MayAssignTeams Or Current.Project.MaySeeDetails)
      Assign:
        access: [write]
        when: Current.Project.InReach And Current.Project.MayAssignTeams
        check: Current.Project.InReach And Current.Project.MayAssignTeams And :SeesTeam(Current.TeamId)
        message: Assigning a team needs permissions_project or its teamlead form, and a team that you can see.
      NoGain:
        access: [insert, update]
        restrictive: true
        when: "True"
        check: Not :GainsByLink(Current.TeamId, Current.Project.Led, 'teamlead_project', Current.Project.Joined, 'team_project')
        message: Your own team would give you more rights on the project.
  ProjectRate:
    table: kimai2_projects_rates
    optional: true
    members: *of_project
    permissions:
      Edit: { access: [read, write], when: Current.Project.InReach And Current.Project.MayEdit }
  ProjectMeta:
    table: kimai2_projects_meta
    optional: true
    members: *of_project
    permissions:
      View: { access: [read], when: Current.Project.InReach And Current.Project.MaySeeDetails }
      Edit: { access: [read, write], when: Current.Project.InReach And Current.Project.MayEdit }
  ProjectComment:
    table: kimai2_projects_comments
    optional: true
    members: *of_project
    permissions:
      View: { access: [read], when: Current.Project.InReach And Current.Project.MayComment }
      Add: { access: [insert], when: "Current.Project.InReach And Current.Project.MayComment And Current.CreatedById = :Me()" }
      Moderate: { access: [update, delete], when: Current.Project.InReach And Current.Project.MayComment And Current.Project.MayEdit }
      OwnWords: *own_words
      Pin: { access: [insert], properties: [Pinned], when: Current.Pinned = False Or Current.Project.MayEdit }

  Activity:
    table: kimai2_activities
    calculated:
      # The sets do not know a project that the same statement makes, which may be under a team of the user's.
      ProjectIsNew: (From P In Project Where P.Id = Current.ProjectId Select Count()) = 0
      Reached: >
        :SeesAll()
        Or Current.Id Not In Set('ClosedActivities') And (Current.ProjectId = Null Or Current.ProjectId In Set('ReachedProjects'))
      InReach: ":SeesAll() Or Current.Id In Set('ReachedActivities')"
      Led: Current.Id In Set('LedActivities') Or Current.ProjectId In Set('LedProjects')
      Joined: Current.Id In Set('JoinedActivities') Or Current.ProjectId In Set('JoinedProjects')
      MayView: ":ByTeam(Current.Led, Current.Joined, 'view_activity', 'view_teamlead_activity', 'view_team_activity')"
      MayEdit: ":ByTeam(Current.Led, Current.Joined, 'edit_activity', 'edit_teamlead_activity', 'edit_team_activity')"
      MayBudget: ":ByTeam(Current.Led, Current.Joined, 'budget_activity', 'budget_teamlead_activity', 'budget_team_activity')"
      MayTime: ":ByTeam(Current.Led, Current.Joined, 'time_activity', 'time_teamlead_activity', 'time_team_activity')"
      MayAssignTeams: ":ByTeam(Current.Led, Current.Joined, 'permissions_activity', 'permissions_teamlead_activity', 'permissions_team_activity')"
    permissions:
      View: { access: [read], when: Current.Reached }
      Create: { access: [insert], when: ":Has('create_activity') And Current.Reached" }
      Edit: { access: [update], when: Current.MayEdit And Current.Reached }
      Delete: { access: [delete], when: ":Has('delete_activity') Or :Has('delete_teamlead_activity') And Current.Led" }
      FixedKey: *fixed_key
      ViewBudget: *view_budget
      SetBudget: *set_budget
      ViewTimeBudget: *view_time_budget
      SetTimeBudget: *set_time_budget
      BudgetType: *budget_type
      ViewInvoicing: *view_invoicing
      ViewUnknown:
        access: [read]
        properties_except: [Id, ProjectId, Name, Number, Comment, Visible, Billable, Budget, TimeBudget, BudgetType,
          InvoiceText, Color, CreatedAt]
        optional: true
        when: Current.MayEdit And Current.MayBudget And Current.MayTime
      NoGainByMoving:
        access: [update]
        properties: [ProjectId]
        restrictive: true
        when: "True"
        check: >
          Current.ProjectId = Null Or Not :Gains(
            Current.ProjectId In Set('LedProjects') Or Current.ProjectIsNew, Current.Id In Set('LedActivities'), 'teamlead_activity',
            Current.ProjectId In Set('JoinedProjects') Or Current.ProjectIsNew, Current.Id In Set('JoinedActivities'), 'team_activity')
        message: Under that project your own team would give you more rights on the activity.
    actions:
      View: { when: Current.MayView }
  ActivityTeam:
    table: kimai2_activities_teams
    members: &of_activity
      Activity: { column: activity_id, entity: Activity }
    permissions:
      View:
        access: [read]
        when: Current.Activity.InReach And (:Has('view_team') Or Current.Activity.MayAssignTeams)
      Assign:
        access: [write]
        when: Current.Activity.InReach And Current.Activity.MayAssignTeams
        check: Current.Activity.InReach And Current.Activity.MayAssignTeams And :SeesTeam(Current.TeamId)
        message: Assigning a team needs permissions_activity or its teamlead form, and a team that you can see.
      NoGain:
        access: [insert, update]
        restrictive: true
        when: "True"
        check: Not :GainsByLink(Current.TeamId, Current.Activity.Led, 'teamlead_activity', Current.Activity.Joined, 'team_activity')
        message: Your own team would give you more rights on the activity.
  ActivityRate:
    table: kimai2_activities_rates
    optional: true
    members: *of_activity
    permissions:
      Edit: { access: [read, write], when: Current.Activity.InReach And Current.Activity.MayEdit }
  ActivityMeta:
    table: kimai2_activities_meta
    optional: true
    members: *of_activity
    permissions:
      View: { access: [read], when: Current.Activity.InReach }
      Edit: { access: [read, write], when: Current.Activity.InReach And Current.Activity.MayEdit }

  Team:
    table: kimai2_teams
    permissions:
      View: { access: [read], when: ":SeesTeam(Current.Id)" }
      Create: { access: [insert], when: ":MayFound(Current.Id)" }
      Edit: { access: [update], when: ":ManagesTeam(Current.Id, 'edit_team')" }
      Delete: { access: [delete], when: ":ManagesTeam(Current.Id, 'delete_team')" }
      FixedKey: *fixed_key
      KeepLinked:
        access: [delete]
        restrictive: true
        when: Not :KeepLinkedTeams() Or Current.Id Not In Set('LinkedTeams')
        message: Take the team off its customers, projects and activities first; without a team they are open to everyone.
      NoGain:
        access: [delete]
        restrictive: true
        when: Not :LeadsSeeUsersWithoutTeam() Or :SeesAll() Or Current.Id In Set('LedTeams') Or :MayFound(Current.Id)
        message: You would come to see the members that are left without a team.
  TeamMember:
    table: kimai2_users_teams
    members: &of_user
      User: { column: user_id, entity: User }
    permissions:
      View: { access: [read], when: ":SeesTeam(Current.TeamId)" }
      EditTeam:
        access: [write]
        when: ":ManagesTeam(Current.TeamId, 'edit_team')"
        message: Changing a team needs edit_team, and that you lead it or are an admin.
      Found: { access: [insert], when: ":MayStaff(Current.TeamId)" }
      EditProfile:
        access: [write]
        when: >
          :OnProfile(Current.User, 'teams_own_profile', 'teams_other_profile')
          And (:SeesAll() Or Current.TeamId In Set('LedTeams') Or Current.UserId = :Me() And :SeesTeam(Current.TeamId))
      OnlyUsersInReach:
        access: [write]
        restrictive: true
        when: Current.User.Listed
        check: Current.User.Reached And (Current.User.Enabled = True Or :SeesAll())
        message: You have no access to this user.
      NoGain:
        access: [insert, update]
        restrictive: true
        when: "True"
        check: Current.UserId <> :Me() Or Current.TeamId In Set('LedTeams') Or :MayStaff(Current.TeamId) Or :TeamsAddNothing()
        message: This place in a team could give you more rights.

  User:
    table: kimai2_users
    calculated:
      Listed: >
        :SeesAll() Or Current.Id = :Me() Or Current.Id In Set('LedUsers')
        Or :LeadsSeeUsersWithoutTeam() And (:HasRole('ROLE_TEAMLEAD') Or :IsAdmin()) And Current.Id In Set('PlainUsersWithoutTeam')
      Reached: >
        :SeesAll() Or Current.Id = :Me()
        Or Current.Listed And (Current.SystemAccount = False Or Environment.CurrentUser.SystemAccount = True)
      # Whoever can set a user's means of logging in can become that user.
      Outranked: ":IsSuperAdmin() Or Current.Id = :Me() Or Current.Id In Set('OutrankedUsers')"
      MayEdit: ":OnProfile(Current, 'edit_own_profile', 'edit_other_profile')"
      MaySetPassword: >
        :OnProfile(Current, 'password_own_profile', 'password_other_profile') And Current.Outranked
        And (Current.Auth = Null Or Current.Auth = 'kimai')
      MaySetToken: ":OnProfile(Current, 'api-token_own_profile', 'api-token_other_profile') And Current.Outranked"
      MaySetSecondFactor: "Current.Id = :Me() Or :IsSuperAdmin()"
      MaySetRoles: ":OnProfile(Current, 'roles_own_profile', 'roles_other_profile') And :MayAssign(Current.Roles)"
      MaySetSupervisor: >
        :OnProfile(Current, 'supervisor_own_profile', 'supervisor_other_profile') And (Current.Id <> :Me() Or :IsSuperAdmin())
    permissions:
      View: { access: [read], when: "Current.Listed Or :MembersSeeEachOther() And :Has('view_team_member') And Current.Id In Set('Teammates')" }
      ViewWhileCreating:
        access: [read]
        when: Not :SeesAll() And :Has('create_user') And Current.Id Not In Set('StoredUsers')
        description: True only for a row that the statement itself inserts, so that RETURNING works.
      Create: { access: [insert], when: ":Has('create_user')" }
      Edit:
        access: [update]
        when: >
          Current.MayEdit Or Current.MaySetPassword Or Current.MaySetToken Or Current.MaySetSecondFactor
          Or Current.MaySetRoles Or Current.MaySetSupervisor
        message: You may not change this user.
      Delete: { access: [delete], when: ":Has('delete_user') And Current.Id <> :Me() And Current.Listed" }
      FixedKey: *fixed_key
      HideSecrets: { access: [read], properties: [Password, ApiToken, TotpSecret, ConfirmationToken], when: "False" }
      HideUnknown:
        access: [read]
        properties_except: [Id, Username, Email, Alias, Title, Enabled, SystemAccount, Auth, SupervisorId, Roles, TotpEnabled,
          Password, ApiToken, TotpSecret, ConfirmationToken, Account, Avatar, Color, RegistrationDate, LastLogin,
          PasswordRequestedAt, SignatureDate]
        optional: true
        when: "False"
      HideLoginState: { access: [read], properties: [PasswordRequestedAt, SignatureDate], optional: true, when: "False" }
      ViewDates:
        access: [read]
        properties: [RegistrationDate, LastLogin]
        optional: true
        when: Current.Id = :Me() Or :Has('view_user') Or :Has('view_other_profile')
      FixedRegistration: { access: [update], properties: [RegistrationDate], optional: true, when: "False" }
      RecordLogin: { access: [update], properties: [LastLogin], optional: true, when: "Current.Id = :Me()" }
      EditAlias: { access: [update], properties: [Alias], when: Current.MayEdit }
      EditAccount:
        access: [update]
        properties_except: [Alias, Roles, SupervisorId, Password, ApiToken, TotpSecret, TotpEnabled, ConfirmationToken,
          RegistrationDate, LastLogin, PasswordRequestedAt, SignatureDate]
        optional: true
        when: Current.MayEdit And Current.Outranked
        message: This needs the right to edit the profile, and every role that its user has.
      NotOwnStanding:
        access: [update]
        properties: [Enabled, SystemAccount, Auth]
        restrictive: true
        when: Current.Id <> :Me() Or :IsSuperAdmin()
        message: You cannot change the standing of your own account.
      SetPassword: { access: [update], properties: [Password, ConfirmationToken], when: Current.MaySetPassword }
      SetLoginState: { access: [update], properties: [PasswordRequestedAt, SignatureDate], optional: true, when: Current.MaySetPassword }
      SetToken: { access: [update], properties: [ApiToken], when: Current.MaySetToken }
      SetSecondFactor:
        access: [update]
        properties: [TotpSecret, TotpEnabled]
        when: Current.MaySetSecondFactor
        message: Only its user or a super admin changes a second factor.
      SetSupervisor: { access: [update], properties: [SupervisorId], when: Current.MaySetSupervisor }
      GiveRoles:
        access: [insert]
        properties: [Roles]
        when: ":OnlyRoleUser(Current.Roles) Or :Has('roles_other_profile') And :MayAssign(Current.Roles)"
        message: Giving roles needs roles_other_profile, and a role at least as high.
      SetRoles:
        access: [update]
        properties: [Roles]
        when: Current.MaySetRoles
        message: Changing roles needs roles_own_profile or roles_other_profile, and a role at least as high as each.
      NoGainByRoles:
        access: [update]
        properties: [Roles]
        restrictive: true
        when: "True"
        check: Current.Id <> :Me() Or :IsSuperAdmin() Or :ListWithin(Current.Roles, Environment.CurrentUser.Roles)
        message: You can give up roles of your own, but not take new ones.
      RolesAreReadable:
        access: [insert, update]
        properties: [Roles]
        restrictive: true
        when: "True"
        check: ":ListHas(Current.Roles, 'ROLE_USER') <> Null"
        message: 'Roles are a PHP-serialised list, such as a:1:{i:0;s:13:"ROLE_TEAMLEAD";}.'
    actions:
      View: { when: ":OnProfile(Current, 'view_own_profile', 'view_other_profile')" }
      Edit: { when: Current.MayEdit }
  UserPreference:
    table: kimai2_user_preferences
    optional: true
    members: *of_user
    calculated:
      IsRate: Current.Name In ('hourly_rate', 'internal_rate')
      IsContract: Current.Name Like 'work[_]%' Or Current.Name In ('holidays', 'public_holiday_group', '_latest_approval')
      MayRate: ":OnProfile(Current.User, 'hourly-rate_own_profile', 'hourly-rate_other_profile')"
    permissions:
      View: { access: [read], when: "Current.UserId = :Me() Or :Has('view_other_profile') And Current.User.Reached" }
      Edit:
        access: [read, write]
        when: >
          Not Current.IsRate And Not Current.IsContract
          And :OnProfile(Current.User, 'preferences_own_profile', 'preferences_other_profile')
      EditRate: { access: [read, write], when: Current.IsRate And Current.MayRate }
      EditContract: { access: [read, write], when: "Current.IsContract And :Has('contract_other_profile') And Current.User.Reached" }
      ViewRate: { access: [read], properties: [Value], when: Not Current.IsRate Or Current.MayRate }
      ViewUnknown: { access: [read], properties_except: [Id, UserId, Name, Value], optional: true, when: Current.MayRate }
  AccessToken:
    table: kimai2_access_token
    optional: true
    members: *of_user
    permissions:
      Manage: { access: [read, write], when: Current.User.MaySetToken }
      HideSecret: { access: [read], properties: [Token], when: "False" }
      HideUnknown: { access: [read], properties_except: [Id, UserId, Name, Token, LastUsage, ExpiresAt], optional: true, when: "False" }
      StaysWithItsUser: { access: [update], properties: [UserId], when: "False" }
  Session:
    table: kimai2_sessions
    optional: true
    permissions:
      Nobody: { access: [read, write], when: "False" }
  Bookmark:
    table: kimai2_bookmarks
    optional: true
    permissions:
      Own: { access: [read, write], when: "Current.UserId = :Me()" }
  WorkingTime:
    table: kimai2_working_times
    optional: true
    members: *of_user
    permissions:
      View: { access: [read], when: ":OnProfile(Current.User, 'hours_own_profile', 'hours_other_profile')" }

  Role:
    table: kimai2_roles
    permissions:
      View: { access: [read], when: ":Has('role_permissions') Or :Has('roles_other_profile')" }
      Create: { access: [insert], when: ":Has('role_permissions')" }
      Delete:
        access: [delete]
        when: >
          :Has('role_permissions') And (:IsSuperAdmin() Or Not :HasRole(Current.Name))
          And Current.Name Not In ('ROLE_USER', 'ROLE_TEAMLEAD', 'ROLE_ADMIN', 'ROLE_SUPER_ADMIN')
        message: Deleting a role needs role_permissions. The four standard roles stay, and so do your own.
  RolePermission:
    table: kimai2_roles_permissions
    members:
      Role: { column: role_id, entity: Role }
    calculated:
      Harmless: ":IsSuperAdmin() Or Not :HasRole(Current.Role.Name) Or :Has(Current.Permission)"
    permissions:
      Manage: { access: [read, write], when: ":Has('role_permissions')" }
      NoGain:
        access: [write]
        restrictive: true
        when: Current.Harmless Or Current.Allowed = True
        check: Current.Harmless Or Current.Allowed = False
        message: Only a super admin can give their own roles a permission that they lack.
  Configuration:
    table: kimai2_configuration
    permissions:
      Manage: { access: [read, write], when: ":Has('system_configuration')" }
      NoGain:
        access: [write]
        restrictive: true
        when: ":IsSuperAdmin() Or :Has('lockdown_override_timesheet') Or Current.Name Not Like 'timesheet.rules.lockdown%'"
        message: Changing the lockdown needs lockdown_override_timesheet as well.
      LockdownIsReadable:
        access: [insert, update]
        restrictive: true
        when: "True"
        check: >
          (Current.Name Not In ('timesheet.rules.lockdown_period_start', 'timesheet.rules.lockdown_period_end')
            Or :AreTimes(Current.Value))
          And (Current.Name <> 'timesheet.rules.lockdown_grace_period' Or :IsTime(Current.Value))
          And (Current.Name <> 'timesheet.rules.lockdown_period_timezone' Or :IsZone(Current.Value))
        message: >
          This lockdown setting cannot be read. Write a date such as "2026-03-31 23:59:59",
          "last day of last month 23:59:59" or "+10 days", or a time zone such as "Europe/Vienna".

  Invoice:
    table: kimai2_invoices
    optional: true
    calculated:
      InView: ":Has('view_invoice') And (:SeesAll() Or Current.CustomerId In Set('ReachedCustomers'))"
    permissions:
      View: { access: [read], when: Current.InView }
      Edit: { access: [insert, update], when: "Current.InView And :Has('create_invoice')" }
      Delete: { access: [delete], when: ":Has('delete_invoice')" }
  InvoiceMeta:
    table: kimai2_invoices_meta
    optional: true
    members:
      Invoice: { column: invoice_id, entity: Invoice }
    permissions:
      View: { access: [read], when: Current.Invoice.InView }
      Edit: { access: [write], when: "Current.Invoice.InView And :Has('create_invoice')" }
  InvoiceTemplate:
    table: kimai2_invoice_templates
    optional: true
    permissions: &manage_templates
      Manage: { access: [read, write], when: ":Has('manage_invoice_template')" }
  InvoiceTemplateMeta:
    table: kimai2_invoice_templates_meta
    optional: true
    permissions: *manage_templates
  ExportTemplate:
    table: kimai2_export_templates
    optional: true
    permissions:
      View: { access: [read], when: ":Has('create_export')" }
      Manage: { access: [read, write], when: ":Has('create_export_template')" }

role_permissions:
  overrides: From P In RolePermission Select New With { .Role = P.Role.Name, P.Permission, P.Allowed }
  always:
    ROLE_SUPER_ADMIN: [view_all_data, role_permissions, view_user]
  # Users' local.yaml files rely on these names, and on which of maps, roles and sets gives each permission.
  maps:
    ROLE_USER: [EVERYONE, PROFILE, TIMESHEET]
    ROLE_TEAMLEAD: [ACTIVITIES_TEAMLEAD, BILLABLE, CUSTOMERS_TEAMLEAD, EVERYONE, EXPORT, INVOICE, PROFILE, PROJECTS_TEAMLEAD,
      REPORTING, TAGS, TIMESHEET, TIMESHEET_OTHER]
    ROLE_ADMIN: [ACTIVITIES, BILLABLE, CUSTOMERS, EVERYONE, EXPORT, INVOICE, INVOICE_ADMIN, LOCKDOWN, PROFILE, PROJECTS, RATE,
      RATE_OTHER, REPORTING, TAGS, TEAMS, TIMESHEET, TIMESHEET_OTHER]
    ROLE_SUPER_ADMIN: [ACTIVITIES, BILLABLE, CUSTOMERS, EVERYONE, EXPORT, INVOICE, INVOICE_ADMIN, LOCKDOWN, PROFILE,
      PROFILE_OTHER, PROJECTS, RATE, RATE_OTHER, REPORTING, TAGS, TEAMS, TIMESHEET, TIMESHEET_OTHER, USER]
  roles:
    ROLE_USER: [create_tag, time_team_project, view_reporting, view_team_member]
    ROLE_TEAMLEAD: [hourly-rate_own_profile, hours_other_profile, view_rate_other_timesheet, view_rate_own_timesheet,
      view_team_member]
    ROLE_ADMIN: [contract_other_profile, create_export_template, edit_exported_timesheet, hourly-rate_own_profile,
      hours_other_profile, teams_own_profile, view_all_data, view_team_member]
    ROLE_SUPER_ADMIN: [contract_other_profile, create_export_template, edit_exported_timesheet, hourly-rate_other_profile,
      hourly-rate_own_profile, hours_other_profile, plugins, roles_own_profile, supervisor_own_profile, system_configuration,
      system_information, teams_own_profile, upload_invoice_template, view_all_data, view_team_member]
  sets:
    EVERYONE: [api_access, hours_own_profile]
    TIMESHEET: [create_own_timesheet, delete_own_timesheet, edit_own_timesheet, export_own_timesheet,
      start_own_timesheet, stop_own_timesheet, view_own_timesheet, weekly_own_timesheet]
    TIMESHEET_OTHER: [create_other_timesheet, delete_other_timesheet, edit_other_timesheet, export_other_timesheet,
      start_other_timesheet, stop_other_timesheet, view_other_timesheet]
    RATE: [edit_rate_own_timesheet, view_rate_own_timesheet]
    RATE_OTHER: [edit_rate_other_timesheet, view_rate_other_timesheet]
    BILLABLE: [edit_billable_other_timesheet, edit_billable_own_timesheet]
    EXPORT: [create_export, edit_export_other_timesheet, edit_export_own_timesheet]
    LOCKDOWN: [lockdown_grace_timesheet, lockdown_override_timesheet]
    TAGS: [create_tag, delete_tag, manage_tag, view_tag]
    REPORTING: [customer_reporting, project_reporting, view_other_reporting, view_reporting]
    INVOICE: [create_invoice, view_invoice]
    INVOICE_ADMIN: [manage_invoice_template]
    TEAMS: [create_team, delete_team, edit_team, view_team]
    USER: [create_user, delete_user, role_permissions, view_user]
    PROFILE: [api-token_own_profile, edit_own_profile, password_own_profile, preferences_own_profile, view_own_profile]
    PROFILE_OTHER: [api-token_other_profile, edit_other_profile, password_other_profile, preferences_other_profile,
      roles_other_profile, supervisor_other_profile, teams_other_profile, view_other_profile]
    CUSTOMERS: [budget_customer, comments_customer, create_customer, delete_customer, details_customer, edit_customer,
      permissions_customer, time_customer, view_customer]
    CUSTOMERS_TEAMLEAD: [budget_teamlead_customer, comments_teamlead_customer, details_teamlead_customer,
      time_teamlead_customer, view_teamlead_customer]
    PROJECTS: [budget_project, comments_project, create_project, delete_project, details_project, edit_project,
      permissions_project, time_project, view_project]
    PROJECTS_TEAMLEAD: [budget_teamlead_project, comments_teamlead_project, details_teamlead_project,
      time_teamlead_project, view_teamlead_project]
    ACTIVITIES: [budget_activity, create_activity, delete_activity, edit_activity, permissions_activity, time_activity,
      view_activity]
    ACTIVITIES_TEAMLEAD: [budget_teamlead_activity, create_activity, edit_teamlead_activity, time_teamlead_activity,
      view_teamlead_activity]

    # No role has these by default.
    INVOICE_ALL: [delete_invoice]
    CUSTOMERS_ALL_TEAMLEAD: [budget_teamlead_customer, comments_teamlead_customer, details_teamlead_customer,
      edit_teamlead_customer, permissions_teamlead_customer, time_teamlead_customer, view_teamlead_customer]
    CUSTOMERS_ALL_TEAM: [budget_team_customer, comments_team_customer, details_team_customer, edit_team_customer,
      time_team_customer, view_team_customer]
    PROJECTS_ALL_TEAMLEAD: [budget_teamlead_project, comments_teamlead_project, details_teamlead_project,
      edit_teamlead_project, permissions_teamlead_project, time_teamlead_project, view_teamlead_project]
    PROJECTS_ALL_TEAM: [budget_team_project, comments_team_project, details_team_project, edit_team_project,
      time_team_project, view_team_project]
    ACTIVITIES_ALL_TEAMLEAD: [budget_teamlead_activity, edit_teamlead_activity, permissions_teamlead_activity,
      time_teamlead_activity, view_teamlead_activity]
    ACTIVITIES_ALL_TEAM: [budget_team_activity, edit_team_activity, time_team_activity, view_team_activity]
    REGISTER_BETA: []

    # Kimai 2.66 lacks the sets below, and no role has them by default. Files for Kimai 1 name the first four, and
    # overlays for release 0.1.0 may name any of them.
    ROLE_USER: ["@EVERYONE", "@PROFILE", "@TIMESHEET", create_tag, time_team_project, view_reporting, view_team_member]
    ROLE_TEAMLEAD: ["@EVERYONE", "@PROFILE", "@TIMESHEET", "@MANAGER", "@CUSTOMERS_TEAMLEAD", "@PROJECTS_TEAMLEAD",
      "@ACTIVITIES_TEAMLEAD", view_team_member]
    ROLE_ADMIN: ["@ADMINISTRATOR"]
    ROLE_SUPER_ADMIN: ["@ADMINISTRATOR", "@USER", "@PROFILE_OTHER", "@SYSTEM",
      roles_own_profile, supervisor_own_profile, hourly-rate_other_profile, upload_invoice_template]
    MANAGER: ["@TIMESHEET_OTHER", "@INVOICE", "@EXPORT", "@BILLABLE", "@TAGS", "@REPORTING",
      view_rate_own_timesheet, view_rate_other_timesheet, hourly-rate_own_profile, hours_other_profile]
    ADMINISTRATOR: ["@EVERYONE", "@PROFILE", "@TIMESHEET", "@MANAGER", "@CUSTOMERS", "@PROJECTS", "@ACTIVITIES", "@TEAMS",
      "@RATE", "@RATE_OTHER", "@LOCKDOWN", "@INVOICE_ADMIN", view_team_member, view_all_data, edit_exported_timesheet,
      teams_own_profile, contract_other_profile, create_export_template]
    SYSTEM: [plugins, system_configuration, system_information]
    DELETE_TEAMLEAD: [delete_teamlead_activity, delete_teamlead_customer, delete_teamlead_project]
    EXPORT_SCREEN: [view_export]
