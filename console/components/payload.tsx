import { useLayoutEffect, useRef, useState } from 'preact/hooks';
import { plural } from '../../common/model/status-text';
import { stringifyExactly } from '../../common/util/exact-json';
import { plainText } from '../logic/plain-text';

/** More makes the page slow, so the reader has to ask for it. */
const SHOWN_CHARACTERS = 200_000;

/** Text as it is, and any other value as JSON. */
export function Payload({ value }: { value: unknown }) {
  const text = typeof value === 'string' ? value : stringifyExactly(value, 2);
  const [isWhole, setWhole] = useState(false);
  if (text === '') return <p class="muted">Empty</p>;
  const shown = isWhole ? text : text.slice(0, SHOWN_CHARACTERS);
  return (
    <>
      <pre tabIndex={0}>{shown}</pre>
      <Cut count={text.length - shown.length} which="later" onShow={() => setWhole(true)} />
    </>
  );
}

/** What a program printed. It opens at its end, where a stack trace is. */
export function Output({ text: raw }: { text: string }) {
  const text = plainText(raw);
  const [isWhole, setWhole] = useState(false);
  const shown = isWhole ? text : text.slice(-SHOWN_CHARACTERS);
  const box = useFollowing<HTMLPreElement>(shown);
  return (
    <>
      <Cut count={text.length - shown.length} which="earlier" onShow={() => setWhole(true)} />
      <pre tabIndex={0} {...box}>
        {shown}
      </pre>
    </>
  );
}

export function ErrorText({ text }: { text: string }) {
  return <pre class="error">{plainText(text)}</pre>;
}

function Cut({ count, which, onShow }: { count: number; which: string; onShow: () => void }) {
  if (count === 0) return null;
  return (
    <p class="cut">
      {plural(count, `${which} character`)} {count === 1 ? 'is' : 'are'} not shown.
      <button onClick={onShow}>Show all</button>
    </p>
  );
}

/** The props that keep a box at its end as `content` grows, until the reader scrolls back. */
export function useFollowing<Box extends HTMLElement>(content: unknown) {
  const ref = useRef<Box>(null);
  const isAtEnd = useRef(true);
  useLayoutEffect(() => {
    if (isAtEnd.current) ref.current?.scrollTo(0, ref.current.scrollHeight);
  }, [content]);
  const onScroll = (): void => {
    const { scrollHeight, scrollTop, clientHeight } = ref.current!;
    isAtEnd.current = scrollHeight - scrollTop - clientHeight < 24;
  };
  return { ref, onScroll };
}
