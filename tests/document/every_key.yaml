# The keys of the policy document, for a café's bookings.
version: 1
schemas: [public, hr]
time_zone: Europe/Vienna
users: UserDetail
user_enabled: Current.IsEnabled = True
settings: GlobalSettings
refusals: skip
missing_user: error
trusted_views: [reports.totals]

sets:
  CurrentUserRoles: >
    From A In UserDetailRole Where A.UserDetail = Environment.CurrentUser.UserDetailUuid
    Select A.UserRole.Code
  MyUnits:
    sql: SELECT unit_id FROM hr.postings WHERE person_id = $1 AND since <= $2
    arguments: [":Today()"]

functions:
  Cutoff(U In UserDetail): U.CompletionDate
  LockdownEnd(): { function: public.lockdown_end }

all_entities:
  except: [Timesheet]
  permissions:
    Enabled: { access: [read, write], restrictive: true, when: Environment.CurrentUser.IsEnabled }

entities:
  Balance:
    protected: false
    optional: true
    key: [Year, Owner]
  Timesheet:
    table: public.time_entries
    members:
      Owner: created_by
      Approver: { column: approver_id, entity: UserDetail }
    calculated: { Day: ":Date(Current.BeginTime)" }
    open: [read]
    permissions:
      WriteOwn:
        access: [write]
        when: >
          Current.Owner = Environment.CurrentUser.UserDetailUuid
          And Current.Day > :Cutoff(Current.Owner)
        check: "Current.Day >= #2031-01-01#"
        message: Die Periode ist für Änderungen geschlossen.
        description: People keep their own times.
        disabled_when: Environment.GlobalSettings.ReadOnly
        restrictive: true
        properties: [HourlyRate]
        optional: true
    actions:
      Approve:
        when: Current.Approver = Environment.CurrentUser.UserDetailUuid
        function: public.approve_timesheet
        message: Only the approver may approve.
        description: Closes a timesheet.

actions:
  Impersonate: { when: "'Support' In Set('CurrentUserRoles')" }

role_permissions:
  sets:
    BOOKING: [book, cancel]
  maps:
    ROLE_USER: [BOOKING]
  roles:
    ROLE_USER: ['!cancel']
  always:
    ROLE_OWNER: [grant]
  overrides: From O In RoleOverride Select New With { O.Role, O.Permission, O.Allowed }
unlisted: closed
