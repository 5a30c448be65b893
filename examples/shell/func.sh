words=$(wc -w)
if [ "$words" -eq 0 ]; then
  echo 'there is nothing to count' >&2
  exit 1
fi
printf '{"words":%d}\n' "$words"
