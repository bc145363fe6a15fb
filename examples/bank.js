// A replicated bank. Start it three times, as `node examples/bank.js 0`, then 1, then 2, and type lines such as
// "ann 50", "ann -20" or "ann" into any of them.
import { createInterface } from 'node:readline';
import { replicate } from 'tamed/dyad';

let balances = new Map();

const bank = {
  classify: (request) => (request.includes(' ') ? 'write' : 'read'),
  apply(request) {
    const [name, amount] = String(request).split(' ');
    const balance = (balances.get(name) ?? 0) + Number(amount ?? 0);
    if (!(balance >= 0)) throw new Error(`${name} cannot afford that`);
    if (amount) balances.set(name, balance);
    return String(balance);
  },
  snapshot: () => JSON.stringify([...balances]),
  restore(snapshot) {
    balances = new Map(JSON.parse(snapshot));
  },
};

const id = Number(process.argv[2]);
const peers = (process.env.PEERS ?? '127.0.0.1:7500,127.0.0.1:7501,127.0.0.1:7502').split(',');
const replica = await replicate(bank, { id, peers, dataDir: `.tamed/bank-${id}` });

for await (const line of createInterface({ input: process.stdin })) {
  console.log(await replica.submit(line).then(String, (error) => error.message));
}
await replica.stop();
