import { execFileSync } from 'node:child_process';
import { onTestFinished } from 'vitest';

/** Hosts in network namespaces of their own, on a bridge in one more, the hub. Nothing connects them to the outside. */
export class Namespaces {
  private readonly prefix = `tamed-${process.pid}`;

  constructor(count: number) {
    this.add('hub');
    this.ip('hub', 'link add bridge0 up type bridge');
    this.ip('hub', 'address add 10.77.0.254/24 dev bridge0');
    for (let id = 0; id < count; id++) {
      this.add(id);
      this.ip('hub', `link add port${id} up master bridge0 type veth peer name eth0 netns ${this.prefix}-${id}`);
      this.ip(id, `address add ${this.address(id)}/24 dev eth0`);
      this.ip(id, 'link set eth0 up');
    }
  }

  address(id: number) {
    return `10.77.0.${id + 1}`;
  }

  /** The words that run a command on a host. */
  enter(host: number | 'hub') {
    return ['ip', 'netns', 'exec', `${this.prefix}-${host}`];
  }

  /** From now on this host drops what these others send it, and nothing else. */
  deafen(id: number, to: number[]) {
    const rules = to.map((other) => `ip saddr ${this.address(other)} drop;`).join(' ');
    const input = `flush ruleset\ntable ip cuts { chain input { type filter hook input priority 0; ${rules} }; }\n`;
    const [program, ...words] = this.enter(id);
    execFileSync(program, [...words, 'nft', input]);
  }

  private add(host: number | 'hub') {
    execFileSync('ip', ['netns', 'add', `${this.prefix}-${host}`]);
    onTestFinished(() => void execFileSync('ip', ['netns', 'delete', `${this.prefix}-${host}`]));
    this.ip(host, 'link set lo up');
  }

  private ip(host: number | 'hub', command: string) {
    execFileSync('ip', ['-n', `${this.prefix}-${host}`, ...command.split(' ')]);
  }
}
