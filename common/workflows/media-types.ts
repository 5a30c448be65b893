/** The media type of a `Content-Type` header, without its parameters. */
export function mediaTypeOf(contentType = ''): string {
  return contentType.replace(/;.*/s, '').trim().toLowerCase();
}

/** Whether a body of this media type is one JSON value. NDJSON, for example, is not. */
export function isJsonType(mediaType: string): boolean {
  return /[/+]json$/.test(mediaType);
}
