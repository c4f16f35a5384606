import { DataSource, EntitySchema } from 'typeorm';
import { checkDuplicate, PEOPLE, pg, suite } from './support.js';

const Person = new EntitySchema({
  name: 'people',
  columns: {
    id: { type: 'int', primary: true },
    email: { type: 'text', unique: true },
    born: { type: 'timestamptz', nullable: true },
    tags: { type: 'text', array: true, nullable: true },
    profile: { type: 'jsonb', nullable: true },
    balance: { type: 'numeric', precision: 8, scale: 2, nullable: true },
  },
});

class People1700000000000 {
  up = (runner) => runner.query(PEOPLE);
  down = (runner) => runner.dropTable('people');
}

suite('TypeORM', async (url) => {
  const schema = { entities: [Person], migrations: [People1700000000000] };
  const db = new DataSource({ type: 'postgres', driver: pg, url, poolSize: 3, ...schema });
  const people = (await db.initialize()).getRepository(Person);
  return {
    // Synchronizing reads the catalogue back, and alters whatever it finds different.
    migrate: () => db.runMigrations().then(() => db.synchronize()),
    insert: (rows) => people.insert(rows),
    find: (id) => people.findOneBy({ id }),
    update: async (id, changes) => (await people.update(id, changes)).affected,
    remove: async (id) => (await people.delete(id)).affected,
    insertInTransaction: (row, then) => db.transaction((tx) => tx.insert(Person, row).then(then)),
    checkDuplicate: (error) => checkDuplicate(error.driverError),
    stream: () => people.createQueryBuilder().select('*').orderBy('id').stream(),
    close: () => db.destroy(),
  };
});
