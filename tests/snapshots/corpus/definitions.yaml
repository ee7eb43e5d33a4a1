# What conditions.tcql and queries.tcql can use.
version: 1
time_zone: Europe/Vienna
users: UserDetail
settings: GlobalSettings
sets:
  CurrentUserRoles: From R In UserRole Where R.UserDetail = Environment.CurrentUser Select R.Code
  MyProjects: From P In Project Where P.Manager = Environment.CurrentUser Select P
  Open: From P In Project Where P.ClosedAt = Null Select New With { P.Name, .Client = P.Customer }
  Units:
    sql: SELECT id FROM department WHERE parent_id = $1 AND $2 < now() AND name = ANY ($3) -- not $1
    arguments: [":Today()", "Set('CurrentUserRoles')"]
functions:
  IsAdmin(): "'Admin' In Set('CurrentUserRoles')"
  Cutoff(U In UserDetail): ":Iif(U.Cutoff = Null, Environment.GlobalSettings.Cutoff, U.Cutoff)"
  LockdownEnd(Id): { function: public.lockdown_end }
entities:
  Project:
    calculated: { IsOpen: Current.ClosedAt = Null }
    permissions:
      Managed: { access: [read, write], when: Current.Manager = Environment.CurrentUser }
    actions:
      Close: { when: Current.IsOpen }
  Timesheet:
    members:
      Writer: { column: author, entity: UserDetail }
role_permissions:
  roles:
    Admin: [view_all]
