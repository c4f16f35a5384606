import assert from 'node:assert/strict';
import { EntitySchema, MikroORM, UniqueConstraintViolationException } from '@mikro-orm/postgresql';

const Person = new EntitySchema({
  name: 'Person',
  properties: {
    id: { type: 'number', primary: true },
    email: { type: 'string', unique: true },
    born: { type: 'Date' },
    profile: { type: 'json' },
  },
});

export default async function scenario(clientUrl) {
  const orm = await MikroORM.init({ clientUrl, entities: [Person] });
  await orm.schema.createSchema();
  const fields = {
    email: 'zoë@example.com',
    born: new Date(Date.UTC(2000, 0, 2)),
    profile: { a: 1 },
  };
  const create = () => orm.em.fork().transactional((em) => void em.create(Person, fields));
  await create();
  await assert.rejects(create(), UniqueConstraintViolationException);
  const found = await orm.em.fork().findOneOrFail(Person, { email: fields.email });
  assert.deepEqual({ ...found }, { id: 1, ...fields });
  const pending = await orm.schema.getUpdateSchemaSQL({ wrap: false });
  await orm.close();
  return { found, pending };
}
