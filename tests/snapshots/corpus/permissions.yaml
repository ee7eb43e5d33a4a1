# Row permissions and actions, with refusals that raise an error.
version: 1
users: UserDetail
settings: GlobalSettings
trusted_views: [totals]
entities:
  Missing: { optional: true, open: [read] }
  Balance: { protected: false, key: [Year, Owner] }
  Customer: { open: [read] }
  Timesheet:
    table: public.timesheet
    members: { Owner: user_detail_id }
    permissions:
      Own:
        access: [read, write]
        when: Current.Owner = Environment.CurrentUser
        check: Current.Owner = Environment.CurrentUser And Current.Hours <= 24
        message: People keep their "own" times.
        description: This is not emitted.
      Import: { access: insert, check: Current.Billed = False }
      Locked:
        access: [update, delete]
        restrictive: true
        when: Current.Day > Environment.GlobalSettings.Cutoff
        disabled_when: Not Environment.GlobalSettings.ReadOnly
    actions:
      Approve: { when: Current.Project.Manager = Environment.CurrentUser, function: approve, message: Ask the manager. }
actions:
  Report: { when: Environment.CurrentUser.IsEnabled, function: public.report }
  Impersonate: { when: False }
