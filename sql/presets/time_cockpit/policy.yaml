# time cockpit's permission model. docs/time-cockpit.md says who can do what, and how to change it.
#
# There are two models here. The standard one applies unless the feature flag APP_DefaultPermissions is switched off;
# then the earlier one with three roles does. A permission with no `disabled_when` holds in both.
version: 1
users: UserDetail
user_enabled: Current.IsEnabled = Null Or Current.IsEnabled = True
settings: GlobalSettings

sets:
  CurrentUserRoles: >
    From A In UserDetailRole
    Where A.UserDetail = Environment.CurrentUser.UserDetailUuid
      And (A.ValidFrom = Null Or A.ValidFrom <= :Today())
      And (A.ValidTo = Null Or A.ValidTo >= :Today())
    Select New With { A.UserRole.Code }
  MyDepartmentsAsLead: >
    From L In DepartmentLead Where L.UserDetail = Environment.CurrentUser.UserDetailUuid Select L.Department
  MyManagedProjects: From P In Project Where :IsManagedByMe(P) Select P
  FlagsSwitchedOn: From F In FeatureFlag Where F.IsEnabled = True Select F.Code
  FlagsSwitchedOff: From F In FeatureFlag Where F.IsEnabled = False Select F.Code

functions:
  # A flag with no row is off, except the one whose being off opens the database.
  IsFeatureFlagEnabled(Name): >
    Name In Set('FlagsSwitchedOn') Or Name = 'APP_DefaultPermissions' And Name Not In Set('FlagsSwitchedOff')
  UsesStandardModel(): ":IsFeatureFlagEnabled('APP_DefaultPermissions')"
  UsesEarlierModel(): Not :UsesStandardModel()

  HasRole(Name): Name In Set('CurrentUserRoles')
  IsMe(Person): Person = Environment.CurrentUser.UserDetailUuid
  IsOwn(Person): ":HasRole('User') And :IsMe(Person)"
  LeadsDepartment(Team): ":HasRole('DepartmentLead') And Team In Set('MyDepartmentsAsLead')"
  IsManagedByMe(P In Project): ":IsMe(P.Manager1) Or :IsMe(P.Manager2)"
  ManagesProject(Job): ":HasRole('ProjectManager') And Job In Set('MyManagedProjects')"
  SeesAllBilling(): ":HasRole('BillingAdmin') Or :HasRole('ProjectController')"
  WouldGainProject(P In Project): >
    :HasRole('ProjectManager') And Not :SeesAllBilling() And :Iif(:IsManagedByMe(P), True, False)
    And :Iif(P In Set('MyManagedProjects'), False, True)
  IsProtectedRole(Name): Name In ('User', 'Admin', 'AccountAdmin', 'BaseDataAdmin', 'NotificationManager')

  # The last closed day. Without a settings row it is null, and then no period is open.
  GetBookingCompletionDate(): >
    :Iif(Environment.GlobalSettings.BookingCompletionDate <> Null,
         Environment.GlobalSettings.BookingCompletionDate,
         :AddDays(:FirstOfMonth(:AddDays(:Today(), 1 - Environment.GlobalSettings.BookingCompletionDay)), -1))
  BookingCompletionDateOfUser(U In UserDetail): >
    :Iif(U.DeviatingBookingCompletionDate <> Null And U.AllowDeviatingBookingCompletionDateUntil >= :Today(),
         U.DeviatingBookingCompletionDate,
         :GetBookingCompletionDate())
  IsOpenPeriod(Owner In UserDetail, Moment): ":Date(Moment) > :BookingCompletionDateOfUser(Owner)"

  OrElse(Value, Fallback): ":Iif(Value = Null, Fallback, Value)"

  MayDecideFor(Owner In UserDetail): >
    Not :IsMe(Owner.UserDetailUuid)
    And (:UsesStandardModel() And (:HasRole('HumanResourcesAdmin') Or :LeadsDepartment(Owner.Department))
      Or :UsesEarlierModel() And :HasRole('User'))

actions:
  Impersonate:
    when: ":UsesStandardModel() And :HasRole('CustomizationAdmin')"
    message: Only a customization admin can act as another user.
  Query:
    when: ":HasRole('Admin') Or :UsesStandardModel() And :HasRole('CustomizationAdmin')"
    message: Only a customization admin or an admin can run TCQL queries.

entities:
  # Projects and billing

  Timesheet:
    calculated:
      DateActual: ":Date(Current.BeginTime)"
      DurationInHours: ":Round((Current.EndTime - Current.BeginTime) * 24, 6)"
      DurationInDays: Current.DurationInHours / 8
      BeginTimeActual: Current.BeginTime
      EndTimeActual: Current.EndTime
      # As in CreateInvoice, a timesheet that is booked on a task belongs to the task's project.
      ProjectActual: ":OrElse(Current.Task.Project, Current.Project)"
      ProjectCodeActual: Current.ProjectActual.Code
      CompanyNameActual: Current.ProjectActual.Customer.CompanyName
      ProjectOrTaskIsBillable: Current.ProjectActual <> Null And Current.ProjectActual.Billable
      Billable: Current.ProjectOrTaskIsBillable And Not :OrElse(Current.NoBilling, False)
      Billed: Current.Invoice <> Null
      HourlyRateProjectOrTask: ":OrElse(Current.Task.HourlyRate, Current.ProjectActual.HourlyRateActual)"
      HourlyRateActual: ":OrElse(Current.HourlyRate, Current.HourlyRateProjectOrTask)"
      Revenue: >
        Current.DurationInHours
        * :Iif(Current.Billed And Current.HourlyRateBilled <> Null, Current.HourlyRateBilled, Current.HourlyRateActual)
    permissions:
      ReadAll:
        access: [read]
        when: ":SeesAllBilling() Or :HasRole('HumanResourcesAdmin')"
        disabled_when: &standard_only ":UsesEarlierModel()"
      ReadOwnAndLed:
        access: [read]
        when: >
          :HasRole('User')
          And (:IsMe(Current.UserDetail)
            Or :LeadsDepartment(Current.UserDetail.Department)
            Or :ManagesProject(Current.Project))
        disabled_when: *standard_only
      Write:
        access: [write]
        when: >
          (:HasRole('HumanResourcesAdmin') Or :IsOwn(Current.UserDetail))
          And :IsOpenPeriod(Current.UserDetail, Current.BeginTime)
        message: Only its owner or HR can write a timesheet, and only after the booking completion date.
        disabled_when: *standard_only
      EarlierModel: &any_user
        access: [read, write]
        when: ":HasRole('User')"
        message: This needs the role User.
        disabled_when: &earlier_only ":UsesStandardModel()"

  Customer:
    calculated:
      DisplayValue: Current.CompanyName
    open: [read]
    permissions: &billing_writes
      Write: &billing_or_base_data
        access: [write]
        when: ":HasRole('BillingAdmin') Or :HasRole('BaseDataAdmin')"
        message: Billing and base data admins maintain this.
        disabled_when: *standard_only
      EarlierModel: &any_user_writes
        <<: *any_user
        access: [write]
  Company: &billing_data
    open: [read]
    permissions: *billing_writes
  Country: *billing_data
  Unit: *billing_data

  Article: &confidential_billing_data
    permissions:
      Read:
        access: [read]
        when: ":HasRole('BillingAdmin') Or :HasRole('BaseDataAdmin')"
        disabled_when: *standard_only
      Write: *billing_or_base_data
      EarlierModel: *any_user
  InvoiceNumber: *confidential_billing_data

  Project:
    calculated:
      Fullname: ":Iif(Current.Customer = Null, '(n/a)', Current.Customer.Code) + '.' + Current.Code"
      HourlyRateCustomer: Current.Customer.HourlyRate
      HourlyRateActual: ":OrElse(Current.HourlyRate, Current.HourlyRateCustomer)"
    open: [read]
    permissions:
      Write: *billing_or_base_data
      UpdateManaged:
        access: [update]
        when: ":HasRole('ProjectManager') And :IsManagedByMe(Current)"
        message: Project managers can change their projects, but not hand them over.
        disabled_when: *standard_only
      EarlierModel: *any_user_writes
      NoSelfAppointment:
        description: The set is taken before the change, so it holds only the projects that were already theirs.
        properties: [ProjectUuid, Manager1, Manager2]
        access: [update]
        restrictive: true
        when: "True"
        check: Not :WouldGainProject(Current)
        message: &appointment_message Somebody else must make you the manager of an existing project.
        disabled_when: *standard_only
      NoReplacing:
        description: Otherwise one statement could delete a project and insert it again with another manager.
        access: [insert]
        restrictive: true
        when: >
          Not :WouldGainProject(Current) Or (From P In Project Where P.ProjectUuid = Current.ProjectUuid Select Count()) = 0
        message: *appointment_message
        disabled_when: *standard_only
    actions:
      CreateInvoice:
        description: Bills the project's unbilled timesheets.
        when: ":UsesStandardModel() And :HasRole('BillingAdmin') Or :UsesEarlierModel() And :HasRole('User')"
        function: time_permissions.time_cockpit_create_invoice
        message: Only a billing admin can create invoices.

  Task:
    calculated:
      Fullname: ":Iif(Current.Project = Null, '(n/a)', Current.Project.Fullname) + '.' + Current.Code"
      CodeAndDescription: Current.Code + :Iif(:IsNullOrEmpty(Current.Description), '', ' - ' + Current.Description)
      Billable: Current.Project <> Null And Current.Project.Billable
      HourlyRateActual: ":OrElse(Current.HourlyRate, Current.Project.HourlyRateActual)"
    open: [read]
    permissions:
      Write: *billing_or_base_data
      WriteManaged:
        access: [write]
        when: ":ManagesProject(Current.Project)"
        message: Project managers maintain the tasks of their projects.
        disabled_when: *standard_only
      EarlierModel: *any_user_writes

  Invoice:
    calculated:
      DisplayValue: Current.InvoiceNumber
      InvoiceNumberIsSet: Not :IsNullOrEmpty(Current.InvoiceNumber)
      Period: ":FormatDateAsPeriod(Current.InvoiceDate)"
      ReadOnlyRevenue: (From D In InvoiceDetail Where D.Invoice = Current Select Sum(:Round(D.Quantity * D.Price, 2)))
    permissions:
      Read:
        access: [read]
        when: ":SeesAllBilling() Or :ManagesProject(Current.Project)"
        disabled_when: *standard_only
      Write: &billing
        access: [write]
        when: ":HasRole('BillingAdmin')"
        message: Only a billing admin can write invoices.
        disabled_when: *standard_only
      EarlierModel: *any_user
      NumberIsFinal:
        properties: [InvoiceNumber]
        access: [update]
        when: Current.InvoiceNumberIsSet = False
        check: "True"
        message: An invoice keeps its number once it has one.

  InvoiceDetail:
    permissions:
      Read:
        access: [read]
        when: ":SeesAllBilling() Or :ManagesProject(Current.Invoice.Project)"
        disabled_when: *standard_only
      Write: *billing
      EarlierModel: *any_user

  # Attendance

  SickLeave:
    calculated: &approval
      IsApproved: Current.ApprovedTimestampUtc <> Null
    permissions: &absence
      Read: &personnel_file
        access: [read]
        when: >
          :HasRole('HumanResourcesAdmin')
          Or :IsOwn(Current.UserDetail)
          Or :LeadsDepartment(Current.UserDetail.Department)
        disabled_when: *standard_only
      WriteOwn:
        access: [write]
        when: >
          :IsOwn(Current.UserDetail)
          And (Current.IsApproved = False Or Current.UserDetail.IsAbsenceApprovalRequired = False)
          And :IsOpenPeriod(Current.UserDetail, Current.BeginTime)
        message: You can write your own absences after the booking completion date, until they are approved.
        disabled_when: *standard_only
      WriteAll:
        access: [write]
        when: ":HasRole('HumanResourcesAdmin') And :IsOpenPeriod(Current.UserDetail, Current.BeginTime)"
        message: HR can write any absence after the booking completion date.
        disabled_when: *standard_only
      EarlierModel: *any_user
      NoSelfApproval:
        properties: [ApprovedTimestampUtc, Approver, RejectionReason]
        access: [insert, update]
        restrictive: true
        when: Not :IsMe(Current.UserDetail)
        message: Nobody approves or rejects their own absence.
      ApprovalIsNotReused: &approval_is_not_reused
        description: Otherwise HR, or anyone in the earlier model, could stretch their approved absence or take another's.
        properties: [UserDetail, BeginTime, EndTime, IsWholeDay]
        access: [update]
        restrictive: true
        when: >
          Not :IsMe(Current.UserDetail) Or Current.IsApproved = False
          Or Current.UserDetail.IsAbsenceApprovalRequired = False
        message: An approval holds for one person, period and kind of leave. Ask for a new one.
    actions:
      Approve:
        <<: &decision
          when: Current.IsApproved = False And :MayDecideFor(Current.UserDetail)
          message: HR or the owner's department lead decides an absence that is not yet approved, but never their own.
        function: time_permissions.time_cockpit_approve_sick_leave
      Reject: { <<: *decision, function: time_permissions.time_cockpit_reject_sick_leave }

  Vacation:
    calculated: *approval
    permissions:
      <<: *absence
      ApprovalIsNotReused:
        <<: *approval_is_not_reused
        properties: [UserDetail, BeginTime, EndTime, IsWholeDay, SpecialLeave]
    actions:
      Approve: { <<: *decision, function: time_permissions.time_cockpit_approve_vacation }
      Reject: { <<: *decision, function: time_permissions.time_cockpit_reject_vacation }

  CompensatoryTime:
    calculated: *approval
    permissions: *absence
    actions:
      Approve: { <<: *decision, function: time_permissions.time_cockpit_approve_compensatory_time }
      Reject: { <<: *decision, function: time_permissions.time_cockpit_reject_compensatory_time }

  VacationEntitlement: &working_terms
    permissions:
      Read: *personnel_file
      Write: &human_resources
        access: [write]
        when: ":HasRole('HumanResourcesAdmin')"
        message: HR maintains this.
        disabled_when: *standard_only
      EarlierModel: *any_user
  OvertimeCorrection: *working_terms
  WeeklyHoursOfWork:
    <<: *working_terms
    calculated:
      SumHours: >
        :OrElse(Current.HoursMonday, 0) + :OrElse(Current.HoursTuesday, 0) + :OrElse(Current.HoursWednesday, 0)
        + :OrElse(Current.HoursThursday, 0) + :OrElse(Current.HoursFriday, 0)
        + :OrElse(Current.HoursSaturday, 0) + :OrElse(Current.HoursSunday, 0)

  WorkingTimeWeight:
    open: [read]
    permissions:
      Write: *human_resources
      EarlierModel: *any_user_writes

  WorkingTimeLimit:
    open: [read]
    permissions:
      Write: *human_resources
      EarlierModel: *any_user_writes
      NotPreConfigured:
        access: [write]
        restrictive: true
        when: Current.IsPreConfigured = False
        message: A pre-configured limit cannot be written.

  LegalHolidayCalendar: &organisation_data
    open: [read]
    permissions:
      Write: &human_resources_or_base_data
        access: [write]
        when: ":HasRole('HumanResourcesAdmin') Or :HasRole('BaseDataAdmin')"
        message: HR and base data admins maintain this.
        disabled_when: *standard_only
      EarlierModel: *any_user_writes
  LegalHoliday: *organisation_data

  # Users and roles

  Department: *organisation_data

  DepartmentLead:
    open: [read]
    permissions:
      Write: *human_resources_or_base_data
      EarlierModel: *any_user_writes
      NoSelfAppointment:
        properties: [UserDetail, Department]
        access: [insert, update]
        restrictive: true
        when: "True"
        check: >
          Not :HasRole('DepartmentLead') Or :HasRole('HumanResourcesAdmin') Or Not :IsMe(Current.UserDetail)
          Or Current.Department In Set('MyDepartmentsAsLead')
        message: Somebody else must make you the lead of a department.
        disabled_when: *standard_only

  UserDetail:
    calculated:
      Fullname: Current.Lastname + ', ' + Current.Firstname
      DisplayValue: Current.Fullname
      ReadOnlyUsername: Current.Username
    permissions:
      ReadAll:
        access: [read]
        when: >
          :HasRole('AccountAdmin') Or :HasRole('HumanResourcesAdmin') Or :HasRole('BaseDataAdmin') Or :SeesAllBilling()
        disabled_when: *standard_only
      ReadOwnAndLed:
        access: [read]
        when: ":HasRole('User') And (:IsMe(Current.UserDetailUuid) Or :LeadsDepartment(Current.Department))"
        disabled_when: *standard_only
      Write:
        access: [write]
        when: ":HasRole('AccountAdmin') Or :HasRole('HumanResourcesAdmin') Or :IsOwn(Current.UserDetailUuid)"
        message: Only an account admin or HR can write the record of another user.
        disabled_when: *standard_only
      EarlierModel:
        <<: *any_user
        access: [read, update]
      EarlierAdmin:
        access: [read]
        when: ":HasRole('Admin')"
        disabled_when: *earlier_only
      EarlierTenantAdmin: &tenant_admin
        access: [read, write]
        when: Environment.CurrentUser.IsTenantAdmin = True
        message: Only a tenant admin manages accounts.
        disabled_when: *earlier_only
      EarlierAccountState:
        <<: *tenant_admin
        properties: [IsEnabled, IsTenantAdmin]
        access: [insert, update]

      ReadRate:
        properties: [HourlyRate]
        access: [read]
        when: ":HasRole('HumanResourcesAdmin') Or :HasRole('BillingAdmin') Or :IsMe(Current.UserDetailUuid)"
        disabled_when: *standard_only
      WriteRate:
        properties: [HourlyRate]
        access: [insert, update]
        when: ":HasRole('HumanResourcesAdmin') Or :HasRole('BillingAdmin')"
        message: Only HR or a billing admin can set an hourly rate.
        disabled_when: *standard_only
      WriteDeviatingDate:
        properties: [DeviatingBookingCompletionDate, AllowDeviatingBookingCompletionDateUntil]
        access: [insert, update]
        when: ":HasRole('HumanResourcesAdmin')"
        message: Only HR can move a user's booking completion date.
        disabled_when: *standard_only

      NotOwnTerms:
        properties:
          - Department
          - IsAbsenceApprovalRequired
          - HourlyRate
          - DeviatingBookingCompletionDate
          - AllowDeviatingBookingCompletionDateUntil
          - IsEnabled
          - IsTenantAdmin
        access: [insert, update]
        restrictive: true
        when: Not :IsMe(Current.UserDetailUuid)
        message: Somebody else must change this for you.
      NotOwnRecord:
        description: Otherwise one statement could delete the record and insert it again with other terms.
        access: [delete]
        restrictive: true
        when: Not :IsMe(Current.UserDetailUuid)
        message: Nobody deletes their own user record.
      KeyIsFinal:
        description: Otherwise an admin could swap keys with another record, and so get its terms.
        properties: [UserDetailUuid]
        access: [update]
        restrictive: true
        when: "False"
        message: The key of a user cannot be changed.
      NoReplacing:
        description: Otherwise one statement could delete a record and insert it again without the terms that HR set.
        access: [insert]
        restrictive: true
        when: >
          :HasRole('HumanResourcesAdmin')
          Or (From U In UserDetail Where U.UserDetailUuid = Current.UserDetailUuid Select Count()) = 0
        message: A user with this key exists. Update their record instead.
        disabled_when: *standard_only

  UserRole:
    open: [read]
    permissions:
      Write:
        access: [write]
        when: ":HasRole('AccountAdmin')"
        message: Only an account admin manages roles.
        disabled_when: *standard_only
      EarlierModel: &admin_writes
        access: [write]
        when: ":HasRole('Admin')"
        message: This needs the role Admin.
        disabled_when: *earlier_only
      ProtectedRolesStay:
        access: [delete]
        restrictive: true
        when: Not :IsProtectedRole(Current.Code)
        message: This role cannot be deleted.
      ProtectedCodesStay:
        description: Otherwise a protected role could be renamed, and then deleted.
        properties: [Code]
        access: [update]
        restrictive: true
        when: Not :IsProtectedRole(Current.Code)
        message: The code of a protected role cannot be changed, nor given to another role.

  UserDetailRole:
    permissions:
      ReadOwn:
        access: [read]
        when: ":IsMe(Current.UserDetail)"
      ReadAll:
        access: [read]
        when: ":HasRole('AccountAdmin')"
        disabled_when: *standard_only
      Write:
        access: [write]
        when: ":HasRole('AccountAdmin') And (Current.UserRole.Code <> 'AccountAdmin' Or Not :IsMe(Current.UserDetail))"
        message: Only an account admin assigns roles, and not their own role AccountAdmin.
        disabled_when: *standard_only
      EarlierReadAll:
        access: [read]
        when: ":HasRole('Admin')"
        disabled_when: *earlier_only
      EarlierModel:
        access: [write]
        when: ":HasRole('Admin') And (Current.UserRole.Code <> 'Admin' Or Not :IsMe(Current.UserDetail))"
        message: Only an admin assigns roles, and not their own role Admin.
        disabled_when: *earlier_only

  # Personal data

  FormattingProfile:
    permissions:
      Read:
        access: [read]
        when: Current.UserDetail = Null Or :IsMe(Current.UserDetail)
      Write:
        access: [write]
        when: ":IsMe(Current.UserDetail) Or Current.UserDetail = Null And :HasRole('BaseDataAdmin')"
        message: &profile_message You can write your own formatting profiles; base data admins maintain the shared ones.
        disabled_when: *standard_only
      EarlierModel: *any_user

  FormattingProfileColor:
    permissions:
      Read:
        access: [read]
        when: Current.FormattingProfile.UserDetail = Null Or :IsMe(Current.FormattingProfile.UserDetail)
      Write:
        access: [write]
        when: >
          :IsMe(Current.FormattingProfile.UserDetail)
          Or Current.FormattingProfile.UserDetail = Null And :HasRole('BaseDataAdmin')
        message: *profile_message
        disabled_when: *standard_only
      EarlierModel: *any_user

  Notification:
    permissions:
      ReadOwn:
        access: [read]
        when: ":IsMe(Current.UserDetail)"
      Manage: &notification_manager
        access: [read, write]
        when: ":HasRole('NotificationManager')"
        message: Notification managers maintain notifications.
        disabled_when: *standard_only
      EarlierModel: *any_user

  NotificationState:
    permissions:
      Own: &own
        access: [read, write]
        when: ":IsMe(Current.UserDetail)"
        message: This belongs to another user.
        disabled_when: *standard_only
      Manage: *notification_manager
      EarlierModel: *any_user

  TimesheetTemplate:
    permissions:
      Own: *own
      ReadAll:
        access: [read]
        when: ":HasRole('BaseDataAdmin')"
        disabled_when: *standard_only
      EarlierModel: *any_user

  TimesheetSuggestion:
    permissions:
      Read:
        access: [read]
        when: ":IsMe(Current.Sender) Or :IsMe(Current.Receiver)"
      EarlierModel:
        <<: *any_user
        access: [read]
      Write: &nobody
        access: [write]
        when: "False"
        message: No user can write this.

  # Settings

  GlobalSettings:
    open: [read]
    permissions:
      Write: &base_data
        access: [write]
        when: ":HasRole('BaseDataAdmin')"
        message: Base data admins maintain this.
        disabled_when: *standard_only
      EarlierModel: *admin_writes

  FeatureFlag:
    open: [read]
    permissions:
      Write:
        access: [write]
        when: ":HasRole('Admin')"
        message: This needs the role Admin.

  ImportDefinition: &base_data_only
    open: [read]
    permissions:
      Write: *base_data
      EarlierModel: *any_user_writes
  TemplateQuery: *base_data_only
  MeansOfTransport: *base_data_only

  CultureInfo:
    open: [read]
    permissions:
      Write:
        access: [write]
        when: ":GetIsInSystemMode()"
        message: Cultures are written only in system mode.

  CalendarWeekRule:
    open: [read]
    permissions:
      Write: *nobody
