import { eventOf as eventFrom } from '../../support/kafka-event.js';

/** The event that Lambda would make of a topic's records, from an offset on in every partition. */
export async function eventOf(log, topic, from = 0) {
  const parts = [];
  for (let partition = 0; partition < (await log.partitions(topic)); partition++) {
    const { records } = await log.read(topic, partition, from, { isolation: 'read_uncommitted' });
    if (records.length > 0) parts.push({ topic, partition, records });
  }
  return { ...eventFrom(...parts), eventSource: 'SelfManagedKafka' };
}

/** Appends an order for each product. */
export function order(log, id, products, partition = 0) {
  const records = products.map((product) => ({ key: null, value: Buffer.from(product), timestamp: Date.now() }));
  return log.append(`orders.${id}`, partition, records);
}

export async function createShopTopics(log, id) {
  for (const topic of [`orders.${id}`, `totals.${id}`]) await log.createTopic(topic, { partitions: 2 });
}
