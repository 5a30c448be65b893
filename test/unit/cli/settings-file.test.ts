import { parseSettings } from '../../../cli/service/settings-file';

test('settings are read as systemd reads them', () => {
  const text = `\ufeff# a comment\r\n; another\r\nA=1\r\n  B = two words \nURL=postgres://u:p#w@db\nQ="a \\"b\\""\nS='$x\\'\nL=one\\\ntwo\nnonsense\nE=\n`;
  expect(parseSettings(text)).toEqual({
    A: '1',
    B: 'two words',
    URL: 'postgres://u:p#w@db',
    Q: 'a "b"',
    S: '$x\\',
    L: 'onetwo',
    E: '',
  });
});
