# Per-project access lists: entries grant or deny Book, Rebook, Edit and Report to a client, group, role or person.
version: 1
users: Person

sets:
  MyGroups: From M In GroupMember Where M.Person = Environment.CurrentUser.PersonUuid Select M.Group

  # Whose entries with Inherit reach the user. UNION ends the walk even in a table that has a cycle.
  # With a join in place of the subquery, the planner would scan all groups at each step.
  MyGroupsAndAbove:
    arguments: ["Set('MyGroups')"]
    sql: |
      WITH RECURSIVE above (id) AS (
          SELECT unnest($2)
          UNION
          SELECT (SELECT parent_id FROM person_group g WHERE g.id = above.id) FROM above)
      SELECT id FROM above

  # A role held by a group is held by its direct members only.
  CurrentUserRoles:
    arguments: ["Set('MyGroups')"]
    sql: SELECT code FROM role JOIN role_holder ON role_id = role.id WHERE person_id = $1 OR group_id = ANY ($2)

  # One pass over the entries decides everything. Each member is 16 times a project's id, plus the flags that are
  # granted and not denied there: 1 for Book, 2 for Rebook, 4 for Edit and 8 for Report. Denials count 16-fold.
  # `absent` stands in for an optional column in a table that lacks it. `reaching` starts from arrays, or the planner
  # would expect a million rows of it. With a bare `inherit` it would test the whole OR again on each entry.
  MyRights:
    arguments: ["Set('MyGroups')", "Set('MyGroupsAndAbove')", "Set('CurrentUserRoles')", ":Today()"]
    sql: |
      WITH RECURSIVE matching AS NOT MATERIALIZED (
          SELECT entry.*
          FROM (SELECT false AS sub_projects) absent, LATERAL (
              SELECT project_id, sub_projects,
                     ((book IS TRUE)::integer + 2 * (rebook IS TRUE)::integer + 4 * (edit IS TRUE)::integer
                         + 8 * (report IS TRUE)::integer) * CASE WHEN negative THEN 16 ELSE 1 END AS flags
              FROM project_permission
              WHERE (person_id = $1
                     OR client_id = (SELECT client_id FROM person WHERE id = $1)
                     OR role_id = ANY (ARRAY(SELECT id FROM role WHERE code = ANY ($4)))
                     OR group_id = ANY ($2)
                     OR group_id = ANY ($3) AND inherit > false)
                AND (valid_from IS NULL OR valid_from <= $5)
                AND (valid_to IS NULL OR valid_to >= $5)) entry),
      reaching (project_id, flags) AS (
          SELECT unnest(array_agg(project_id)), unnest(array_agg(flags)) FROM matching WHERE sub_projects
          UNION
          SELECT p.id, r.flags FROM reaching r JOIN project p ON p.parent_id = r.project_id)
      SELECT 16 * project_id::bigint + (bit_or(flags) & ~(bit_or(flags) >> 4) & 15)
      FROM (SELECT project_id, flags FROM matching UNION ALL TABLE reaching) entry
      GROUP BY project_id

  # In FROM, unnest would first store all its rows.
  BookableProjects:
    arguments: ["Set('MyRights')"]
    sql: SELECT rights >> 4 FROM (SELECT unnest($2)) mine (rights) WHERE rights & 3 <> 0
  EditableProjects:
    arguments: ["Set('MyRights')"]
    sql: SELECT rights >> 4 FROM (SELECT unnest($2)) mine (rights) WHERE rights & 4 <> 0
  ReportableProjects:
    arguments: ["Set('MyRights')"]
    sql: SELECT rights >> 4 FROM (SELECT unnest($2)) mine (rights) WHERE rights & 8 <> 0
  VisibleProjects:
    arguments: ["Set('MyRights')"]
    sql: SELECT rights >> 4 FROM (SELECT unnest($2)) mine (rights) WHERE rights & 15 <> 0

  ExistingSubProjects: From P In Project Where P.Parent In Set('EditableProjects') Select P

  MyReportScopes:
    arguments: ["Set('CurrentUserRoles')"]
    sql: |
      SELECT scope.report_scope::text
      FROM (SELECT 'own' AS report_scope) absent, LATERAL (
          SELECT report_scope FROM person WHERE id = $1
          UNION
          SELECT report_scope FROM role WHERE code = ANY ($2)) scope

  # Whom the scopes unit, units_below and client cover.
  PeopleInMyReportScope:
    arguments: ["Set('MyReportScopes')", "Set('MyGroups')"]
    sql: |
      WITH RECURSIVE unit AS (
          SELECT id FROM person_group WHERE id = ANY ($3) AND $2 && '{unit,units_below}'
          UNION
          SELECT g.id FROM unit JOIN person_group g ON g.parent_id = unit.id WHERE 'units_below' = ANY ($2))
      SELECT person_id FROM group_member WHERE group_id = ANY (ARRAY(TABLE unit))
      UNION
      SELECT id FROM person WHERE 'client' = ANY ($2) AND client_id = (SELECT client_id FROM person WHERE id = $1)

functions:
  IsSystemAdmin(): "'SystemAdmin' In Set('CurrentUserRoles')"
  AdministersProjects(): ":IsSystemAdmin() Or 'ProjectTimeAdmin' In Set('CurrentUserRoles')"
  SeesAllClients(): ":AdministersProjects() Or 'all' In Set('MyReportScopes')"

actions:
  AdministerProjects:
    when: ":AdministersProjects()"
    description: Manage every project and entry, also the entries that reach sub-projects.

entities:
  Project:
    permissions:
      Read:
        access: [read]
        when: ":AdministersProjects() Or Current In Set('VisibleProjects')"
        description: Any allowed action shows the project.
      ReadWhileCreating:
        access: [read]
        when: Current.Parent In Set('EditableProjects') And Current Not In Set('ExistingSubProjects')
        description: Lets INSERT return a new sub-project before it has its entries. It is true of no stored row.
      Create:
        access: [insert]
        when: ":AdministersProjects() Or Current.Parent In Set('EditableProjects')"
        message: Creating a project needs Edit on its parent; only administrators create top-level projects.
      Change:
        access: [update, delete]
        when: &may_edit ":AdministersProjects() Or Current In Set('EditableProjects')"
        message: Changing a project needs Edit on it.
      Move:
        access: [update]
        properties: [Parent]
        when: *may_edit
        check: ":AdministersProjects() Or Current.Parent In Set('EditableProjects')"
        message: Moving a project needs Edit on it and on its new parent.
      NoReplacing:
        access: [insert]
        restrictive: true
        when: >
          :AdministersProjects()
          Or (From P In Project Where P.Id = Current.Id Select Count()) = 0
          Or Current In Set('EditableProjects')
            And Current.Parent = (From P In Project Where P.Id = Current.Id Select Top 1 P.Parent)
        message: This id is taken. An upsert needs Edit on the project, and must name its present parent.
        description: Otherwise one statement could delete a project and insert it elsewhere, with all that is below it.
      FixedKey:
        access: [update]
        properties: [Id]
        restrictive: true
        when: ":AdministersProjects()"
        message: Only administrators change the id of a project.
    actions:
      Book: &book
        when: Current In Set('BookableProjects')
        description: Record one's own time. Either of Book and Rebook allows it.
      Rebook: *book
      Edit:
        when: *may_edit
        description: Change the project and its entries, and create sub-projects.
      Report:
        when: Current In Set('ReportableProjects')
        description: See the project's times, as far as one's report scope goes.

  ProjectPermission:
    permissions:
      Manage:
        access: [read, write]
        when: ":AdministersProjects() Or Current.Project In Set('EditableProjects')"
        message: Managing a project's entries needs Edit on it.

  Booking:
    permissions:
      ReadOwn:
        access: [read]
        when: Current.Person = Environment.CurrentUser.PersonUuid
      Report:
        access: [read]
        when: >
          Current.Project In Set('ReportableProjects')
          And ('all' In Set('MyReportScopes') Or Current.Person In Set('PeopleInMyReportScope'))
      Book:
        access: [write]
        when: Current.Person = Environment.CurrentUser.PersonUuid And Current.Project In Set('BookableProjects')
        message: You can book only your own time, and only with Book or Rebook on the project.

  # The lists are only as safe as the organisation that they name, so one role alone changes it.
  Client:
    permissions:
      Read:
        access: [read]
        when: ":SeesAllClients() Or Current.ClientUuid = Environment.CurrentUser.Client"
      Administer: &administer
        access: [write]
        when: ":IsSystemAdmin()"
        message: Only the role SystemAdmin changes clients, people, groups and roles.

  Person:
    permissions:
      Read:
        access: [read]
        when: >
          :SeesAllClients() Or Current.Client = Environment.CurrentUser.Client
          Or Current.PersonUuid = Environment.CurrentUser.PersonUuid Or Current In Set('PeopleInMyReportScope')
      Administer: *administer

  PersonGroup:
    permissions:
      Read:
        access: [read]
        when: ":SeesAllClients() Or Current.Client = Environment.CurrentUser.Client Or Current In Set('MyGroups')"
      Administer: *administer

  GroupMember:
    permissions:
      Read:
        access: [read]
        when: >
          :SeesAllClients() Or Current.Person = Environment.CurrentUser.PersonUuid
          Or Current.Group.Client = Environment.CurrentUser.Client
      Administer: *administer

  Role:
    open: [read]
    permissions:
      Administer: *administer

  RoleHolder:
    permissions:
      Read:
        access: [read]
        when: >
          :AdministersProjects() Or Current.Person = Environment.CurrentUser.PersonUuid
          Or Current.Group In Set('MyGroups')
      Administer: *administer
