import type { ComponentChildren, VNode } from "preact";

interface Props<Row> {
  rows: Row[];
  keyOf(row: Row): string;
  /** By heading. */
  columns: Record<string, (row: Row) => ComponentChildren>;
  /** The headings of the columns that a narrow window does without. */
  minor?: string[];
  actions?(row: Row): ComponentChildren;
  empty: VNode;
}

export function Table<Row>({ rows, keyOf, columns, minor = [], actions, empty }: Props<Row>): VNode {
  if (rows.length === 0) return empty;
  const classOf = (heading: string): string | undefined => (minor.includes(heading) ? "minor" : undefined);
  return (
    <div class="table">
      <table>
        <thead>
          <tr>
            {Object.keys(columns).map((heading) => (
              <th key={heading} scope="col" class={classOf(heading)}>
                {heading}
              </th>
            ))}
            {actions && <th scope="col" aria-label="Actions" />}
          </tr>
        </thead>
        <tbody>
          {rows.map((row) => (
            <tr key={keyOf(row)}>
              {Object.entries(columns).map(([heading, cell]) => (
                <td key={heading} class={classOf(heading)}>
                  {cell(row) || <span class="quiet">–</span>}
                </td>
              ))}
              {actions && (
                <td>
                  <div class="actions">{actions(row)}</div>
                </td>
              )}
            </tr>
          ))}
        </tbody>
      </table>
    </div>
  );
}
