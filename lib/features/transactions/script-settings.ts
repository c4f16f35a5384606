// Keeps what a script sets from the next callers of a pool's session.
import { plain } from '../../session/jobs/internal';
import type { Lane } from '../../session/pipeline/lane';
import type { Session } from '../../session/session';
import { Undo } from './control';

/** What the output of pg_dump changes, besides the encoding. */
const DUMP_SETTINGS = `search_path statement_timeout lock_timeout transaction_timeout
  idle_in_transaction_session_timeout standard_conforming_strings check_function_bodies xmloption
  client_min_messages row_security default_tablespace default_table_access_method`.split(/\s+/);

const READ =
  'select pg_catalog.current_setting(name, true) from pg_catalog.unnest($1::pg_catalog.text[]) name';
const WRITE = 'select pg_catalog.set_config($1, $2, false)';

/**
 * Notes the settings as of the lane's next job. The function that it gives puts them back, and keeps
 * the session until then even if the lane is released. If that fails, the session is closed.
 */
export function saveSettings(lane: Lane): () => Promise<void> {
  const configured = lane.session.config.requiredSettings.map(([name]) => name);
  const names = [...configured, 'application_name', ...DUMP_SETTINGS];
  const read = async (on: Lane): Promise<unknown[]> => (await on.run(plain(READ, [names]))).rows;
  // It fails only along with the script, which has then not run.
  const saved = read(lane).catch(() => undefined);

  return async () => {
    let own: Lane | undefined;
    try {
      own = lane.claim('query');
      const before = await saved;
      if (!before) return;
      await own.run(new Undo('rollback', { state: 'open' }));
      const after = await read(own);
      for (const [index, name] of names.entries()) {
        if (after[index] !== before[index]) await own.run(plain(WRITE, [name, before[index]]));
      }
    } catch {
      await (lane.session as Session).close(0);
    } finally {
      own?.release();
    }
  };
}
