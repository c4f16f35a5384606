import assert from 'node:assert/strict';
import { betterAuth } from 'better-auth';
import { getMigrations } from 'better-auth/db/migration';
import { Pool } from 'pg';

export default async function scenario(connectionString) {
  const database = new Pool({ connectionString });
  const options = {
    database,
    baseURL: 'http://127.0.0.1',
    secret: 'a secret that is used for this scenario alone',
    emailAndPassword: { enabled: true },
    telemetry: { enabled: false },
    logger: { disabled: true },
  };
  await (await getMigrations(options)).runMigrations();
  const { api } = betterAuth(options);
  const body = { name: 'Zoë', email: 'zoe@example.com', password: 'long enough' };
  await api.signUpEmail({ body });
  const { user } = await api.signInEmail({ body });
  const wrong = await api.signInEmail({ body: { ...body, password: 'mistaken' } }).catch((e) => e);
  await database.end();
  assert.deepEqual([user.name, wrong.statusCode], ['Zoë', 401]);
  return [user.email, user.emailVerified, user.createdAt instanceof Date];
}
