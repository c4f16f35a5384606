// Published tables, and feeds that close and drop their slots when their test ends.
import { randomBytes } from 'node:crypto';
import type { Queryable } from 'pqlane';
import {
  type Batch,
  dropSlot,
  type Feed,
  type SubscribeOptions,
  slotLag,
  subscribe,
} from 'pqlane/replication';
import { onTestFinished, vi } from 'vitest';

export const unique = (prefix: string) => `${prefix}_${randomBytes(5).toString('hex')}`;

/** Retries `check` until it passes, for as long as a loaded machine may need. */
export const eventually = <T>(check: () => T | Promise<T>) =>
  vi.waitFor(check, { timeout: 20_000, interval: 20 });

/** A position as a number that can be compared. */
export const position = (lsn: string) =>
  lsn.split('/').reduce((sum, half) => (sum << 32n) + BigInt(`0x${half}`), 0n);

/** Takes a feed's batches one at a time. */
export function reader(feed: Feed) {
  const iterator = feed[Symbol.asyncIterator]();
  const next = async (): Promise<Batch> => {
    const { done, value } = await iterator.next();
    if (done) throw new Error('the feed has ended');
    return value;
  };
  /** The batches up to the next final one. */
  const batches = async () => {
    const all = [await next()];
    while (!all.at(-1)?.final) all.push(await next());
    return all;
  };
  const changes = async (): Promise<any[]> => (await batches()).flatMap((it) => it.changes);
  const ids = async () => (await changes()).map(({ row }) => row?.id);
  return { feed, iterator, next, batches, changes, ids };
}

/** A new table in a publication of its own, and the name for a slot. All three are `name`. */
export async function published(
  { admin, url }: { admin: Queryable; url: string },
  columns = 'id int primary key, body text',
) {
  const name = unique('r');
  await admin.script(
    `create table ${name} (${columns}); create publication ${name} for table ${name}`,
  );
  onTestFinished(async () => void (await dropSlot(url, name)));
  const options = { slot: name, publications: [name] };
  const open = async (more?: Partial<SubscribeOptions>) => {
    const feed = await subscribe(url, { ...options, ...more });
    onTestFinished(() => feed.close());
    return feed;
  };
  return {
    name,
    options,
    open,
    follow: async (more?: Partial<SubscribeOptions>) => reader(await open(more)),
    /** Runs SQL in which `@` stands for the name. */
    run: (text: string) => admin.script(text.replaceAll('@', name)),
    /** Inserts the ids from `first` to `last` in one transaction. */
    insert: (first: number, last = first) =>
      admin.query(`insert into ${name} (id) select generate_series(${first}, ${last})`),
    confirmed: async () => position((await slotLag(admin, name))?.confirmedLsn ?? '0/0'),
    /** The slot and those that serve its first copy. */
    slots: () =>
      admin.column<string>(
        'select slot_name from pg_replication_slots where starts_with(slot_name, $1)',
        [name],
      ),
    /** Ends the server process that has the slot, or the temporary one of its first copy. */
    cut: () =>
      admin.query(
        `select pg_terminate_backend(active_pid, 5000) from pg_replication_slots
         where starts_with(slot_name, $1)`,
        [name],
      ),
  };
}
