-- What a Kimai database has beyond the preset's own tables, down to the columns that bear on access.
CREATE TABLE kimai2_sessions (id varchar(128) PRIMARY KEY, data bytea);
CREATE TABLE kimai2_bookmarks (id bigserial PRIMARY KEY, user_id bigint NOT NULL);
CREATE TABLE kimai2_working_times (id bigserial PRIMARY KEY, user_id bigint NOT NULL, approved_by bigint);
CREATE TABLE kimai2_customers_meta (id bigserial PRIMARY KEY, customer_id bigint NOT NULL);
CREATE TABLE kimai2_projects_meta (id bigserial PRIMARY KEY, project_id bigint NOT NULL);
CREATE TABLE kimai2_activities_meta (id bigserial PRIMARY KEY, activity_id bigint NOT NULL);
CREATE TABLE kimai2_invoices_meta (id bigserial PRIMARY KEY, invoice_id bigint NOT NULL);
CREATE TABLE kimai2_invoice_templates_meta (id bigserial PRIMARY KEY, template_id bigint NOT NULL);
CREATE TABLE kimai2_export_templates (id bigserial PRIMARY KEY, title varchar(100) NOT NULL, columns json);
ALTER TABLE kimai2_timesheet ADD plugin_note text, ADD plugin_data json;
