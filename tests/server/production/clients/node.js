// Follows the recipe from the docs, and prints what each step saw.
const { Pool } = require("pg");

async function main() {
  const pool = new Pool({ max: 1 });
  const query = { name: "rates", text: "SELECT id, rate FROM timesheet ORDER BY id", rowMode: "array" };
  const rates = async (client) => (await client.query(query)).rows;
  const seen = [];
  for (let round = 0; round < 3; round++) {
    seen.push(...(await Promise.all([3, 1, 2].map((user) => asUser(pool, user, rates)))));
  }
  const refusal = await asUser(pool, 2, (client) => client.query("DELETE FROM timesheet")).catch((error) => error.code);
  console.log(JSON.stringify({ seen, refusal, afterwards: await rates(pool) }));
  await pool.end();
}

main();
