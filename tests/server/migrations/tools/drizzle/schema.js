import { integer, pgTable, text } from "drizzle-orm/pg-core";

export const person = pgTable("person", { id: integer().primaryKey() });
export const editor = pgTable("editor", { person_id: integer() });
export const note = pgTable("note", {
  id: integer().primaryKey(),
  author_id: integer(),
  body: text(),
  secret: text(),
  title: text(),
});
