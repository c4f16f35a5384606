import assert from 'node:assert/strict';
import { DataTypes, Sequelize, UniqueConstraintError } from 'sequelize';
import { checkDuplicate, pg, suite } from './support.js';

const columns = () => ({
  id: { type: DataTypes.INTEGER, primaryKey: true },
  email: { type: DataTypes.TEXT, allowNull: false, unique: true },
  born: DataTypes.DATE,
  tags: DataTypes.ARRAY(DataTypes.TEXT),
  profile: DataTypes.JSONB,
  balance: DataTypes.DECIMAL(8, 2),
});

function open(url) {
  const db = new Sequelize(url, { dialectModule: pg, logging: false, pool: { max: 3 } });
  const Person = db.define('person', columns(), { tableName: 'people', timestamps: false });
  return {
    async migrate() {
      const schema = db.getQueryInterface();
      if (await schema.tableExists('people')) return;
      const { balance, ...rest } = columns();
      await schema.createTable('people', rest);
      await schema.addColumn('people', 'balance', balance);
      await db.sync({ alter: true });
    },
    insert: (rows) => Person.bulkCreate(rows),
    find: async (id) => (await Person.findByPk(id))?.get(),
    update: async (id, changes) => (await Person.update(changes, { where: { id } }))[0],
    remove: (id) => Person.destroy({ where: { id } }),
    insertInTransaction: (row, then) =>
      db.transaction((transaction) => Person.create(row, { transaction }).then(then)),
    checkDuplicate(error) {
      assert.ok(error instanceof UniqueConstraintError);
      assert.deepEqual(Object.keys(error.fields), ['email']);
      checkDuplicate(error.parent);
    },
    close: () => db.close(),
  };
}

suite('Sequelize', open, { streams: false });
