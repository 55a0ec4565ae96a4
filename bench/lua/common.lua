-- Shared by the scripts. Loading it also makes wrk end with a line of JSON.
local common = {}

common.AGENT = "Mozilla/5.0 (Windows NT 10.0; Win64; x64) AppleWebKit/537.36 (KHTML, like Gecko) " ..
  "Chrome/140.0.0.0 Safari/537.36"

function done(summary, latency)
  local errors = summary.errors
  print(string.format(
    '{"requests":%d,"seconds":%f,"p50_ms":%f,"p99_ms":%f,' ..
    '"errors":{"connect":%d,"read":%d,"write":%d,"timeout":%d,"status":%d}}',
    summary.requests, summary.duration / 1e6, latency:percentile(50) / 1e3, latency:percentile(99) / 1e3,
    errors.connect, errors.read, errors.write, errors.timeout, errors.status))
end

function common.get(token, path)
  return wrk.format("GET", path, { Authorization = "Bearer " .. token })
end

function common.post(token, json)
  return wrk.format("POST", nil, {
    Authorization = "Bearer " .. token,
    ["Content-Type"] = "application/json",
    ["User-Agent"] = common.AGENT,
  }, json)
end

-- Makes a `request` function that sends each of `next_request`'s results exactly once, until it gives nil.
-- Says "finished" when all have been answered.
function common.until_exhausted(next_request)
  local checked = false
  local busy = tonumber(os.getenv("CONNECTIONS"))
  return function()
    -- wrk calls `request` once to check its result, and sends nothing.
    if not checked then
      checked = true
      return wrk.format()
    end
    local request = next_request()
    if request then return request end
    busy = busy - 1
    if busy == 0 then
      io.write("finished\n")
      io.flush()
      wrk.thread:stop()
    end
    -- Sending nothing leaves this connection waiting.
    return ""
  end
end

return common
