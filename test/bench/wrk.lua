-- Arguments: the body or its size, the status expected, text that the reply must hold, and a header.
local threads = {}
wrong = 0

function setup(thread)
  table.insert(threads, thread)
end

function init(args)
  size = tonumber(args[1])
  status, text = tonumber(args[2]), args[3]
  wrk.method = "POST"
  wrk.body = size and string.rep("x", size) or args[1]
  wrk.headers["Content-Type"] = size and "application/octet-stream" or "application/json"
  if args[4] then wrk.headers[args[4]] = args[5] end
  local formatted = wrk.format()
  request = function() return formatted end
end

function response(got, _, body)
  if got ~= status or (size and #body ~= size) or not string.find(body, text, 1, true) then
    wrong = wrong + 1
  end
end

function done(summary, latency)
  local e = summary.errors
  local errors = e.connect + e.read + e.write + e.timeout
  for _, thread in ipairs(threads) do errors = errors + thread:get("wrong") end
  print(string.format('{"calls":%d,"micros":%d,"p50":%f,"p99":%f,"errors":%d}', summary.requests,
    summary.duration, latency:percentile(50) / 1000, latency:percentile(99) / 1000, errors))
end
