import { StreamsBuilder, serdes, stores, windows } from 'millrace';
import { TopologyTestDriver } from 'millrace/testing';
import { z } from 'zod';

const builder = new StreamsBuilder();
const words = builder.stream('words', { value: serdes.string });
const byNumber = builder.stream('numbers', { key: serdes.int32, value: serdes.double });
const rows = builder.table('rows', { value: serdes.string });
const numbered = builder.table('numbered', { key: serdes.int32, value: serdes.string });
const global = builder.globalTable('global', { key: serdes.int32 });
const grouped = words.groupByKey();
const one = (): number => 1;
const driver = new TopologyTestDriver(builder.build());

// A wrong serde
// @ts-expect-error
words.to('out', { value: serdes.int32 });
// @ts-expect-error
words.to('out', { value: serdes.json(z.object({ word: z.string() })) });
// @ts-expect-error
words.repartition({ key: serdes.int64 });
// @ts-expect-error
words.groupBy(one, { key: serdes.string });
// @ts-expect-error
grouped.count({ value: serdes.bigint });
// @ts-expect-error
grouped.aggregate(one, one, { value: serdes.string });
// @ts-expect-error
rows.mapValues(one, { value: serdes.string });
// @ts-expect-error
words.join(words, one, { within: 1, otherValue: serdes.double });
// @ts-expect-error
builder.stream<string, number>('declared', { value: serdes.string });

// Keys that cannot meet
// @ts-expect-error
words.join(byNumber, one, { within: 1 });
// @ts-expect-error
words.outerJoin(byNumber, one, { within: 1 });
// @ts-expect-error
words.join(numbered, one);
// @ts-expect-error
words.leftJoin(global, one);
// @ts-expect-error
words.join(global, one, { lookupKey: (_, word) => word });
// @ts-expect-error
rows.join(numbered, one);
// @ts-expect-error
rows.join(numbered, one, { foreignKey: (word) => word });
// @ts-expect-error
rows.join(grouped.windowedBy(windows.tumbling({ size: 1 })).count(), one);
// @ts-expect-error
words.merge(byNumber);
// @ts-expect-error
grouped.cogroup<number>(one).cogroup(byNumber.groupByKey(), one);

// A null that is not handled
// @ts-expect-error
words.mapValues((word) => word.length);
// @ts-expect-error
words.nonNull().filter((key) => key.length > 0);
// @ts-expect-error
words.leftJoin(rows, (_, row) => row.length);
// @ts-expect-error
rows.outerJoin(rows, (left) => left.length);
// @ts-expect-error
rows.toStream().foreach((_, row) => row.length);
// @ts-expect-error
builder.stream('timed', { value: serdes.double, timestamp: ({ value }) => value });

// Steps that do not apply
// @ts-expect-error
windows.tumbling({ size: '15 minutes' });
// @ts-expect-error
words.join(words, one);
// @ts-expect-error
rows.suppress({ until: 'windowCloses' });
// @ts-expect-error
grouped.windowedBy(windows.session({ gap: 1 })).aggregate(one, one);
// @ts-expect-error
rows.groupBy((key, row) => [row, key]).aggregate(one, one);
// @ts-expect-error
words.split().branch('a', Boolean).noDefaultBranch().b;
// @ts-expect-error
driver.store(rows).fetch('a');
// @ts-expect-error
driver.store(rows).get('a', 5);
// @ts-expect-error
driver.store(stores.keyValue('s', { key: serdes.int32 })).get('a');
// @ts-expect-error
words.processValues<number>((context) => ({ process: () => context.forward({ key: 'a', value: 1 }) }));
