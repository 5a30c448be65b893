let stamped = { second: 0, prefix: '' };

/** As `toISOString`, which is slow enough to show in a hot call. */
export function timestamp(time: number): string {
  const millis = time % 1000;
  if (stamped.second !== time - millis) {
    stamped = { second: time - millis, prefix: new Date(time).toISOString().slice(0, 20) };
  }
  return `${stamped.prefix}${String(millis).padStart(3, '0')}Z`;
}
