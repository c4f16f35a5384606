// Compiled and never run: each library's own types must accept pqlane/pg.
import { PrismaPg } from '@prisma/adapter-pg';
import { drizzle } from 'drizzle-orm/node-postgres';
import { PostgresDialect } from 'kysely';
import pg from '../../dist/pg/index.js';

const pool = new pg.Pool();

export const kysely = new PostgresDialect({ pool, cursor: pg.Cursor });
export const orm = drizzle({ client: pool });
export const prisma = new PrismaPg({ Client: pg.Client });
