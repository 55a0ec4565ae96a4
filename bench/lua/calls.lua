-- GETs that take the tokens of a file in turn. Arguments: the file, and optionally a mean pause in ms.
local common = require "common"

local requests, at = {}, 0

function init(args)
  for token in io.lines(args[1]) do
    requests[#requests + 1] = common.get(token)
  end
  local mean = tonumber(args[2])
  if mean then
    -- Exponential, as between independent users. wrk takes whole milliseconds.
    function delay()
      return math.floor(-mean * math.log(1 - math.random()) + 0.5)
    end
  end
end

function request()
  at = at % #requests + 1
  return requests[at]
end
