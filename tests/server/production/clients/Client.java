import java.sql.*;
import java.util.*;

/** Usage: Client application|mapped|shared URL [ROLE...]. Prints what each step saw, as JSON. */
public class Client {
    // The recipe from the docs goes here.

    public static void main(String[] arguments) throws SQLException {
        try (Connection connection = DriverManager.getConnection(arguments[1], System.getenv("PGUSER"), System.getenv("PGPASSWORD"));
                PreparedStatement query = connection.prepareStatement("SELECT id, rate FROM timesheet ORDER BY id")) {
            List<String> roles = Arrays.asList(arguments).subList(2, arguments.length);
            System.out.println(switch (arguments[0]) {
                case "application" -> application(connection, query);
                case "mapped" -> report(connection, query, List.of(rates(query)));
                default -> shared(connection, query, roles);
            });
        }
    }

    // The driver prepares a statement on the server from its fifth use.
    static String application(Connection connection, PreparedStatement query) throws SQLException {
        List<String> seen = new ArrayList<>();
        for (String user : "3 1 2 3 1 2 3 1 2".split(" ")) {
            beginAs(connection, user);
            seen.add(rates(query));
            connection.commit();
        }
        String refusal = null;
        beginAs(connection, "2");
        try (Statement statement = connection.createStatement()) {
            statement.execute("DELETE FROM timesheet");
        } catch (SQLException error) {
            refusal = error.getSQLState();
        }
        connection.rollback();
        return "{\"seen\": %s, \"refusal\": \"%s\", \"afterwards\": %s}".formatted(seen, refusal, rates(query));
    }

    static String shared(Connection connection, PreparedStatement query, List<String> roles) throws SQLException {
        List<String> seen = new ArrayList<>();
        connection.setReadOnly(true);
        for (String role : roles) {
            try (Statement statement = connection.createStatement()) {
                statement.execute("SET ROLE " + role);
            }
            seen.add(rates(query));
        }
        return report(connection, query, seen);
    }

    /** Scans the schema as BI tools do: tables, columns, keys, and a query that returns no row. */
    static String report(Connection connection, PreparedStatement query, List<String> seen) throws SQLException {
        DatabaseMetaData schema = connection.getMetaData();
        List<String> tables = names(schema.getTables(null, "public", "%", new String[] {"TABLE"}), "TABLE_NAME");
        List<String> columns = names(schema.getColumns(null, "public", "timesheet", "%"), "COLUMN_NAME");
        List<String> keys = names(schema.getImportedKeys(null, "public", "timesheet"), "PKTABLE_NAME");
        names(schema.getFunctions(null, null, "%"), "FUNCTION_NAME");
        names(schema.getColumns(null, null, "%", "%"), "COLUMN_NAME");
        try (Statement statement = connection.createStatement()) {
            statement.execute("SELECT TRUE FROM public.timesheet WHERE 1 <> 1 LIMIT 0");
        }
        String origin = query.getMetaData().getTableName(2) + query.getMetaData().getColumnTypeName(2);
        return "{\"seen\": %s, \"tables\": %s, \"columns\": %s, \"keys\": %s, \"rate\": \"%s\"}"
                .formatted(seen, tables, columns, keys, origin);
    }

    static List<String> names(ResultSet rows, String column) throws SQLException {
        List<String> names = new ArrayList<>();
        while (rows.next()) names.add('"' + rows.getString(column) + '"');
        return names;
    }

    static String rates(PreparedStatement query) throws SQLException {
        List<String> rates = new ArrayList<>();
        try (ResultSet rows = query.executeQuery()) {
            while (rows.next()) rates.add("[" + rows.getInt(1) + ", " + rows.getObject(2) + "]");
        }
        return rates.toString();
    }
}
