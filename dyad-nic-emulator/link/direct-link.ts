import { Host } from '../host/host.js';
import type { StateMachine } from '../state-machine.js';
import type { Connect, Link, LinkEvents } from './link.js';

/** Runs the host in the NIC's own process: a frame is a function call. */
export function directHost(machine: StateMachine): Connect {
  const linkTo = (events: LinkEvents): Link => ({
    send: (frame) => {
      events.received(frame);
      return true;
    },
    close: () => events.closed(),
  });
  return (nic) => linkTo(new Host(machine, () => linkTo(nic)));
}
