import { expect, test } from 'vitest';
import { terminal } from './terminal.js';

const ROWS = 'bakery,5,100\nflorist,20,200\n';

test.for([
  ['with no header', ROWS],
  ['with a header', `shop,amount,till\n${ROWS}`],
])("--value counts a table's columns from 1, as --key does, %s", async ([, text]) => {
  const { millrace, file } = terminal();
  const { lines } = await millrace('produce', 't', file('a.csv', text), '--key', 1, '--value', 2, '--dry-run');
  expect(lines).toEqual(['-\tbakery\t5', '-\tflorist\t20']);
});

test('--value with a column that a table lacks stops the run, and names those that it has', async () => {
  const { millrace, file } = terminal();
  const path = file('a.csv', `shop,amount,till\n${ROWS}`);
  const { code, stderr } = await millrace('produce', 't', path, '--value', 'sum', '--dry-run');
  expect(code).toBe(1);
  expect(stderr).toContain('has no column "sum" for --value. Its columns are "shop", "amount", "till".');
});
