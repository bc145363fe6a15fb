import { type Client, syntaxError } from '../call.js';
import type { Command } from '../command.js';
import type { Reply } from '../reply.js';

/** The COMMAND family. It is handed the table, which in turn lists it. */
export class Introspection {
  constructor(private readonly commands: () => readonly Command[]) {}

  readonly count = ({ reply }: Client): void => reply.integer(this.commands().length);

  readonly list = ({ request, reply }: Client): void => {
    if (request.count > 2) throw syntaxError();
    const all = this.withSubcommands();
    reply.array(all.length);
    for (const { name } of all) reply.text(name);
  };

  readonly info = ({ request, reply }: Client): void => {
    const byName = new Map(this.withSubcommands().map((command) => [command.name, command]));
    const asked = Array.from({ length: request.count - 2 }, (_, index) => byName.get(request.keyword(index + 2)));
    describeAll(asked.length > 0 ? asked : this.commands(), reply);
  };

  private withSubcommands(): Command[] {
    return this.commands().flatMap((command) => [command, ...command.subcommands.values()]);
  }
}

function describeAll(commands: readonly (Command | undefined)[], reply: Reply): void {
  reply.array(commands.length);
  for (const command of commands) {
    if (command) describe(command, reply);
    else reply.nil();
  }
}

function describe({ name, arity, flags, keys, subcommands }: Command, reply: Reply): void {
  reply.array(10);
  reply.text(name);
  reply.integer(arity);
  reply.set(flags.length);
  for (const flag of flags) reply.status(flag);
  for (const position of keys) reply.integer(position);
  // ACL categories, tips and key specifications are not declared.
  for (let field = 0; field < 3; field++) reply.set(0);
  describeAll([...subcommands.values()], reply);
}
