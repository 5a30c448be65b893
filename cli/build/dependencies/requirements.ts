/** The text of a requirements file, and further flags for the pip that installs it. */
export interface RequirementsList {
  text: string;
  flags: string[];
}

const EDITABLE = /^\s*(-e|--editable)[\s=]*(?=[./]|file:|\w+\+\w+:)/;
/** A project in a folder or in version control, for which there is no file to hash. */
const UNHASHABLE = /^\s*([\w.[\],-]+\s*@\s*)?([./]|file:|(git|hg|svn|bzr)\+)/;
const INDEX_OPTION = /^\s*(-[if]|--((extra-)?index-url|find-links|no-index|trusted-host))/;

/**
 * Makes a requirements.txt, such as `uv export` writes, into lists that pip can install into an image.
 * An editable project is installed as a copy, since a link would lead to the folder of the install.
 * pip refuses a list in which only some lines have hashes, so lines that can have none get their own.
 */
export function splitRequirements(text: string): RequirementsList[] {
  // A backslash at a line's end continues it.
  const lines = text.split(/(?<!\\\r?)\n/).map((line) => line.replace(EDITABLE, ''));
  const hasHash = (line: string): boolean => /^[^#]*\s--hash[=\s]/.test(line);
  const isApart = (line: string): boolean => UNHASHABLE.test(line) && !hasHash(line);
  if (!lines.some(hasHash) || !lines.some(isApart)) return [{ text: lines.join('\n'), flags: [] }];
  const apart = lines.filter((line) => isApart(line) || INDEX_OPTION.test(line));
  // A list with hashes names every dependency itself. Its lines keep their numbers, for pip's errors.
  return [
    { text: lines.map((line) => (isApart(line) ? '' : line)).join('\n'), flags: ['--no-deps'] },
    { text: apart.join('\n'), flags: ['--no-deps'] },
  ];
}
