# Follows the recipe from the docs, and prints what each step saw.
require "active_record"
require "json"

ActiveRecord::Base.establish_connection(adapter: "postgresql", database: ENV.fetch("PGDATABASE"), pool: 1)

class Timesheet < ActiveRecord::Base
  self.table_name = "timesheet"
end

def rates = Timesheet.order(:id).pluck(:id, :rate)

ActiveRecord::Base.cache do
  seen = ([3, 1, 2] * 3).map { |user| as_user(user) { rates } }
  cached = rates
  refusal = begin
    as_user(2) { Timesheet.find(1).destroy! }
  rescue ActiveRecord::StatementInvalid => error
    error.cause.result.error_field(PG::PG_DIAG_SQLSTATE)
  end
  puts JSON.generate(seen: seen, refusal: refusal, afterwards: cached + rates)
end
