import type { AttributeValue, DynamoDBClient } from '@aws-sdk/client-dynamodb';

type Item = Record<string, AttributeValue>;

/** An item's size, by DynamoDB's rules. */
export function itemSize(item: Item | undefined) {
  const sizeOf = ({ S, B, N }: AttributeValue) =>
    S !== undefined ? Buffer.byteLength(S) : B ? B.length : N !== undefined ? Math.ceil(N.length / 2) + 1 : 1;
  return Object.entries(item ?? {}).reduce((sum, [name, value]) => sum + name.length + sizeOf(value), 0);
}

/**
 * Counts at the SDK client: requests, round trips in sequence, and units by DynamoDB's billing rules. No answer is let
 * through until all the requests under way have one, so that each such wave is one round trip, whatever the timing.
 */
export class Meter {
  requests: string[] = [];
  roundTrips = 0;
  writeUnits = 0;
  readUnits = 0;
  private readonly stored = new Map<string, Item>();
  private running = 0;
  private answers: (() => void)[] = [];

  reset() {
    this.requests = [];
    this.roundTrips = this.writeUnits = this.readUnits = 0;
  }

  watch(client: DynamoDBClient) {
    client.middlewareStack.add(
      (next, context) => async (args) => {
        const name = String(context.commandName).replace(/Command$/, '');
        this.requests.push(name);
        if (this.running++ === 0 && this.answers.length === 0) this.roundTrips++;
        let output: unknown;
        try {
          const result = await next(args);
          output = result.output;
          return result;
        } finally {
          this.bill(name, args.input as Input, output as Answer | undefined);
          await this.waveEnd();
        }
      },
      { step: 'initialize' },
    );
    return client;
  }

  private waveEnd() {
    const waiting = new Promise<void>((resolve) => this.answers.push(resolve));
    if (--this.running === 0) for (const answer of this.answers.splice(0)) answer();
    return waiting;
  }

  private bill(name: string, input: Input, answer: Answer | undefined) {
    const idOf = (key: Item) => `${key.pk?.S} ${Buffer.from(key.sk?.B ?? []).toString('hex')}`;
    const write = (key: Item, next: (old: Item | undefined) => Item | undefined) => {
      const old = this.stored.get(idOf(key));
      const item = next(old);
      this.writeUnits += Math.max(1, Math.ceil(Math.max(itemSize(old), itemSize(item)) / 1024));
      if (!answer) return;
      if (item) this.stored.set(idOf(key), item);
      else this.stored.delete(idOf(key));
    };
    const read = (bytes: number) => {
      this.readUnits += Math.max(1, Math.ceil(bytes / 4096));
    };
    const batch = Object.values(input.RequestItems ?? {})[0];
    if (name === 'PutItem') write(input.Item, () => input.Item);
    if (name === 'DeleteItem') write(input.Key, () => undefined);
    if (name === 'UpdateItem') {
      const sets = [...input.UpdateExpression.matchAll(/(\w+) = (:\w+)/g)];
      const changed = sets.map(([, attribute, value]) => [attribute, input.ExpressionAttributeValues[value as string]]);
      write(input.Key, (old) => ({ ...old, ...input.Key, ...Object.fromEntries(changed) }));
    }
    if (name === 'BatchWriteItem')
      for (const { DeleteRequest } of batch as Deletes) write(DeleteRequest.Key, () => undefined);
    if (name === 'GetItem') read(itemSize(answer?.Item));
    if (name === 'BatchGetItem')
      for (const key of (batch as { Keys: Item[] }).Keys) read(itemSize(this.stored.get(idOf(key))));
    if (name === 'Query')
      read((answer?.Items ?? []).reduce((sum, key) => sum + itemSize(this.stored.get(idOf(key)) ?? key), 0));
  }
}

type Deletes = { DeleteRequest: { Key: Item } }[];
type Answer = { Item?: Item; Items?: Item[] };
interface Input {
  Item: Item;
  Key: Item;
  UpdateExpression: string;
  ExpressionAttributeValues: Item;
  RequestItems?: Record<string, unknown>;
}
