// The numbers that a tree holds, as in PostgreSQL's parsenodes.h and primnodes.h.

/** QUERY's commandType. */
export const enum Command {
  Select = 1,
  Update = 2,
  Insert = 3,
  Delete = 4,
  Merge = 5,
}

/** What a range table entry, which is one item of FROM, stands for. */
export const enum EntryKind {
  Relation = 0,
  Subquery = 1,
  Join = 2,
  Function = 3,
  Values = 5,
  Cte = 6,
  Group = 9,
}

/** JOINEXPR's jointype. */
export const enum Join {
  Inner = 0,
  Left = 1,
  Full = 2,
  Right = 3,
}

/** SETOPERATIONSTMT's op. */
export const enum SetOperation {
  Union = 1,
  Intersect = 2,
}

/** GROUPINGSET's kind. */
export const enum GroupingSet {
  Simple = 1,
  Sets = 4,
}

/** SUBLINK's subLinkType. */
export const enum Sublink {
  Exists = 0,
  All = 1,
  Any = 2,
  Scalar = 4,
  Array = 6,
}

/** PARAM's paramkind. */
export const enum ParamKind {
  Placeholder = 0,
  SublinkColumn = 2,
}

/** NULLTEST's nulltesttype. */
export const enum NullTest {
  IsNull = 0,
}

/** BOOLEANTEST's booltesttype. */
export const enum BooleanTest {
  IsTrue = 0,
  IsNotTrue = 1,
  IsFalse = 2,
  IsNotFalse = 3,
  IsUnknown = 4,
}

/** VAR's varreturningtype: which version of a changed row it reads. */
export const enum Returning {
  Default = 0,
  Old = 1,
  New = 2,
}

/** MERGEACTION's matchKind. */
export const enum MergeMatch {
  NotMatchedBySource = 1,
}

/** ONCONFLICTEXPR's action. */
export const enum OnConflict {
  Nothing = 1,
}

/** The bits of WINDOWCLAUSE's frameOptions. */
export const enum Frame {
  Range = 0x2,
  StartOffsetPreceding = 0x800,
  EndOffsetPreceding = 0x1000,
  StartOffsetFollowing = 0x2000,
  EndOffsetFollowing = 0x4000,
  ExcludeCurrentRow = 0x8000,
  ExcludeGroup = 0x10000,
}

/** SQLVALUEFUNCTION's op. */
export const enum ValueFunction {
  CurrentSchema = 14,
}

/** JSONCONSTRUCTOREXPR's type. */
export const enum JsonConstructor {
  Object = 1,
  Array = 2,
}
