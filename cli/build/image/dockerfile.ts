/** Gives the files to the user that containers run as, whatever their modes on this machine. */
export const COPY = 'COPY --chown=1000:1000';

/** The JSON form, in which Docker expands nothing and no word can start a new instruction. */
export function instruction(
  name: 'ENTRYPOINT' | 'CMD' | 'RUN',
  words?: readonly string[],
): string[] {
  return words?.length ? [`${name} ${JSON.stringify(words)}`] : [];
}
