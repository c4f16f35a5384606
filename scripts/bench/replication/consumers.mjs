// Each client's way to follow a slot. `follow` calls `onRow` with each change's row, or for a
// delete its key, and gives a function that disconnects.

/** By name. A `role` of `ours` is compared with the best `peer`. */
export const consumers = {
  pqlane: {
    role: 'ours',
    async follow(url, slot, publication, onRow) {
      const { subscribe } = await import('pqlane/replication');
      const feed = await subscribe(url, { slot, publications: [publication] });
      const loop = (async () => {
        for await (const { changes } of feed) for (const { row, old } of changes) onRow(row ?? old);
      })();
      return () => Promise.all([feed.close(), loop]);
    },
  },
  'postgres.js': {
    role: 'peer',
    async follow(url, slot, publications, onRow) {
      const { default: postgres } = await import('postgres');
      const sql = postgres(url, { slot, publications });
      await sql.subscribe('*', (row) => void onRow(row));
      return () => sql.end();
    },
  },
  'pg-logical-replication': {
    role: 'peer',
    async follow(connectionString, slot, publication, onRow) {
      const { LogicalReplicationService, PgoutputPlugin } = await import('pg-logical-replication');
      // Its cheapest settings: no flow control, and a timer in place of a write for each message.
      const acknowledge = { auto: false, timeoutSeconds: 10 };
      const service = new LogicalReplicationService({ connectionString }, { acknowledge });
      service.on('data', (_lsn, message) => {
        const row = message.new ?? message.key;
        if (row) onRow(row);
      });
      const plugin = new PgoutputPlugin({ protoVersion: 1, publicationNames: [publication] });
      const running = service.subscribe(plugin, slot);
      return () => Promise.all([service.stop(), running]);
    },
  },
};
