import {
  type BinaryOperationNode,
  type CompiledQuery,
  InsertQueryNode,
  PrimitiveValueListNode,
  type QueryId,
  type RootOperationNode,
  SqliteQueryCompiler,
  ValuesNode,
} from 'kysely';

/** Padding a longer list could pass SQLite's limit on parameters. */
const LONGEST_PADDED_LIST = 4096;

/**
 * Keeps the set of statement texts small, whatever the number of rows or ids. SQLite's library frees
 * a statement only when it is garbage collected, so each text should be prepared once and then kept.
 */
export class FewTextsCompiler extends SqliteQueryCompiler {
  /** An insert of several rows becomes an insert of one, which runs once for each. */
  override compileQuery(node: RootOperationNode, id: QueryId): CompiledQuery & { runs?: number } {
    const values = InsertQueryNode.is(node) && !node.with ? node.values : undefined;
    const rows = values && ValuesNode.is(values) ? values.values : [];
    if (rows.length < 2 || !rows.every((row) => PrimitiveValueListNode.is(row)))
      return super.compileQuery(node, id);
    const one = super.compileQuery(
      { ...node, values: ValuesNode.create([rows[0]!]) } as InsertQueryNode,
      id,
    );
    const afterRow = one.parameters.slice(rows[0]!.values.length);
    const parameters = rows.flatMap((row) => [...row.values, ...afterRow]);
    return { ...one, parameters, runs: rows.length };
  }

  /** The list of an `in` is padded to a power of two, by repeating its last value. */
  protected override visitBinaryOperation(node: BinaryOperationNode): void {
    const list = node.rightOperand;
    if (!PrimitiveValueListNode.is(list) || list.values.length > LONGEST_PADDED_LIST)
      return super.visitBinaryOperation(node);
    const { values } = list;
    const length = 2 ** Math.ceil(Math.log2(values.length));
    const padded = Array.from({ length }, (_, at) => values[Math.min(at, values.length - 1)]);
    super.visitBinaryOperation({ ...node, rightOperand: PrimitiveValueListNode.create(padded) });
  }
}
