/** A command as a client sends it. */
export function resp(...words: (string | number)[]) {
  return `*${words.length}\r\n${words.map((word) => `$${String(word).length}\r\n${word}\r\n`).join('')}`;
}
