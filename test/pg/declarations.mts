// Compiled by declarations.test.ts, and never run.
import type * as Pg from 'pg';
import pg, { Client, Cursor, DatabaseError, Pool, type PoolClient, QueryStream } from 'pqlane/pg';

declare const theirConfig: Pg.PoolConfig;
declare const theirCursor: Pg.Submittable;

export const pool: Pg.Pool = new Pool(theirConfig);
new Pool({ onConnect: (each) => each.query('set search_path to app') });
export const client: Pg.Client = new Client(theirConfig);
export const lent: Pg.PoolClient = await new pg.Pool().connect();
export const error: Pg.DatabaseError = new DatabaseError('message', 0, 'error');
export const types: typeof Pg.types = pg.types;
export const submittables: Pg.Submittable[] = [new Cursor('select'), new QueryStream('select')];

const own: pg.PoolClient & PoolClient = await new Pool().connect();
export const result: Pg.QueryResult<{ n: number }> = await own.query<{ n: number }>('select', [1]);
export const arrays: Pg.QueryArrayResult = await own.query({ text: 'select', rowMode: 'array' });
export const returned: Pg.Submittable = own.query(theirCursor);
own.on('notification', ({ channel }) => channel.length);
own.query('select', [], (failure, { rows }) => failure.message + rows.length);
// @ts-expect-error: a row has the type that was asked for
(await own.query<{ n: number }>('select')).rows[0].m;
