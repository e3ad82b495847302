import { mkdirSync, readdirSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { dirname, join, sep } from 'node:path';
import { gunzipSync, gzipSync } from 'node:zlib';
import { type AttributeValue, type DynamoDBClient, PutItemCommand } from '@aws-sdk/client-dynamodb';

export type Item = Record<string, AttributeValue>;
export type Runtime = 'functions' | 'container';

/** What a runtime has left: its files by path, in base 64, and its table. Gzipped, no checkout can change a byte of it. */
interface Archive {
  readonly files: Readonly<Record<string, string>>;
  readonly items: Item[];
}

export const fixtureOf = (release: string, runtime: Runtime) =>
  new URL(`${release}/${runtime}.json.gz`, import.meta.url);

export function pack(dir: string, items: Item[]) {
  // RocksDB's LOG is a diary of the machine, and not a part of the state.
  const paths = readdirSync(dir, { recursive: true, encoding: 'utf8' }).filter(
    (path) => statSync(join(dir, path)).isFile() && !/\bLOG(\.old.*)?$/.test(path),
  );
  const files = Object.fromEntries(
    paths.map((path) => [path.replaceAll(sep, '/'), readFileSync(join(dir, path), 'base64')]),
  );
  const text = JSON.stringify({ files, items } satisfies Archive, (name, value) =>
    name === 'B' ? Buffer.from(value.data ?? Object.values(value)).toString('base64') : value,
  );
  return gzipSync(text, { level: 9 });
}

/** Writes the files into `dir`, and gives the items. */
export function unpack(fixture: URL, dir: string) {
  const { files, items }: Archive = JSON.parse(gunzipSync(readFileSync(fixture)).toString(), (name, value) =>
    name === 'B' ? Buffer.from(value, 'base64') : value,
  );
  for (const [path, content] of Object.entries(files)) {
    mkdirSync(dirname(join(dir, path)), { recursive: true });
    writeFileSync(join(dir, path), content, 'base64');
  }
  return items;
}

export async function putItems(client: DynamoDBClient, TableName: string, items: readonly Item[]) {
  await Promise.all(items.map((Item) => client.send(new PutItemCommand({ TableName, Item }))));
}
