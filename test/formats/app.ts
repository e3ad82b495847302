import { defineApp, type Log, StreamsBuilder, serdes, stores, windows } from 'millrace';
import { write } from '../cli/operate-kit.js';

/* The fixtures hold this app's state after FOLDED and TAIL. A change to any of the three needs new fixtures. */

const builder = new StreamsBuilder({ key: serdes.string, value: serdes.string });
const both = (left: string, right: string | null) => `${left}+${right}`;
const clicks = builder.stream('clicks').nonNull();
clicks.groupBy((_, page) => page).count({ name: 'pages' });
clicks
  .groupByKey()
  .windowedBy(windows.tumbling({ size: 100 }))
  .count({ name: 'windows', retention: '1h' })
  .suppress({ until: 'windowCloses', name: 'final' })
  .toStream()
  .map(({ key, window }, count) => [key, `${count} from ${window.start}`])
  .to('closed', { key: serdes.string, value: serdes.string });
clicks
  .groupByKey()
  .windowedBy(windows.session({ gap: 30 }))
  .count({ name: 'sessions', retention: '1h' });
clicks.leftJoin(builder.stream('views'), both, { within: 15, name: 'seen' }).to('pairs', { value: serdes.string });
const plans = builder.table('plans', { name: 'plans', versioned: { history: '1h' } });
clicks.join(plans, both, { grace: 30, name: 'late' }).to('planned', { value: serdes.string });
clicks.join(builder.globalTable('homes', { name: 'homes' }), both).to('placed', { value: serdes.string });

const orders = builder.table('orders', { name: 'orders' });
const customers = builder.table('customers', { name: 'customers' });
orders.join(customers, both, { foreignKey: (customer) => customer, name: 'bills' });
orders.groupBy((order, customer) => [customer, order]).count({ name: 'baskets' });

// With no changelog, these can only come from the table or the disk.
const numbers = stores.keyValue('numbers', { key: serdes.int32, value: serdes.string, changelog: false });
const bulk = stores.keyValue('bulk', { key: serdes.string, value: serdes.string, changelog: false });
builder.stream('notes').process(
  (context) => ({
    process({ key, value }) {
      const note = value || null;
      if (key === 'large') context.store(bulk).put('k'.repeat(2000), 'v'.repeat(400_000));
      else context.store(numbers).put(Number(key), note);
    },
  }),
  { stores: [numbers, bulk] },
);

export const app = defineApp({ id: 'kept', topology: builder.build(), config: { guarantee: 'exactly_once_v2' } });

type Rows = readonly (readonly [key: string, value: string, timestamp: number])[];
export type Input = Readonly<Record<string, Rows>>;

export const FOLDED: Input = {
  homes: [['ann', 'north', 1]],
  plans: [
    ['ann', 'free', 1],
    ['ann', 'paid', 120],
  ],
  views: [['ann', 'ad', 15]],
  clicks: [
    ['ann', 'home', 10],
    ['ann', 'shop', 110],
  ],
  customers: [['c1', 'Ann', 1]],
  orders: [
    ['o1', 'c1', 2],
    ['o2', 'c2', 3],
  ],
  notes: [
    ['-5', 'minus five', 1],
    ['7', 'seven', 2],
    ['9', 'nine', 3],
    ['9', '', 4],
    ['large', 'large', 5],
  ],
};

/** On DynamoDB, the outputs of its last click are unsent. */
export const TAIL: Input = {
  notes: [
    ['3', 'three', 6],
    ['7', '', 7],
  ],
  orders: [['o3', 'c1', 4]],
  views: [['ann', 'banner', 140]],
  clicks: [['ann', 'home', 122]],
};

/** Each record needs some of the stored state to have its effect. */
export const LATER: Input = {
  customers: [
    ['c2', 'Bo', 5],
    ['c1', 'Anne', 6],
  ],
  orders: [['o1', 'c2', 7]],
  notes: [['-8', 'minus eight', 8]],
  clicks: [
    ['ann', 'home', 150],
    ['ann', 'exit', 300],
  ],
};

export async function feed(log: Log, input: Input) {
  for (const [topic, rows] of Object.entries(input)) {
    await log.createTopic(topic, { partitions: 1 });
    await write(log, topic, rows);
  }
}
