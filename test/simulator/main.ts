// Runs seeds in one process; scripts/simulate.js compiles and starts it. Arguments: first seed, count, step.
import { simulate } from './simulate.js';

const FAILURES_MAX = Number(process.env.FAILURES_MAX ?? 10);
const [first, count, step] = process.argv.slice(2).map(Number);
const totals = { seeds: 0, failures: 0, operations: 0, events: 0 };

for (let seed = first; seed < first + count && totals.failures < FAILURES_MAX; seed += step) {
  totals.seeds++;
  try {
    const { history, events } = await simulate(seed, count === 1);
    totals.operations += history.length;
    totals.events += events;
  } catch (error) {
    totals.failures++;
    console.log(`seed ${seed}: ${count === 1 ? error.stack : error.message}`);
  }
  if (totals.seeds % 5000 === 0) console.error(JSON.stringify(totals));
}
console.log(JSON.stringify(totals));
process.exitCode = totals.failures > 0 ? 1 : 0;
