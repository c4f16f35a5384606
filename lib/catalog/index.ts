// pqlane/catalog: what a database contains, read from pg_catalog.
export { type ColumnInfo, columns } from './columns';
export {
  type ForeignKeyInfo,
  foreignKeys,
  type IndexInfo,
  indexes,
  type PrimaryKeyInfo,
  primaryKey,
  type ReferentialAction,
} from './keys';
export {
  type DatabaseInfo,
  databases,
  type SchemaInfo,
  type SchemaOptions,
  schemas,
  type TableInfo,
  type TableOptions,
  tables,
} from './objects';
