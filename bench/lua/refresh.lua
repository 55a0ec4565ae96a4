-- Refreshes sessions in turn; each answer's pair joins the back of the queue.
-- Argument: a file of pairs as JSON lines, more of them than there are connections.
local common = require "common"

local queue, front, back = {}, 0, 0

local function push(pair)
  local access = pair:match('"accessToken":%s*"([^"]+)"')
  local refresh = pair:match('"refreshToken":%s*"([^"]+)"')
  back = back + 1
  queue[back] = common.post(access, '{"refreshToken":"' .. refresh .. '"}')
end

function init(args)
  for pair in io.lines(args[1]) do push(pair) end
end

function request()
  front = front + 1
  local next_request = assert(queue[front], "too many refreshes were refused")
  queue[front] = nil
  return next_request
end

function response(status, _, body)
  if status == 200 then push(body) end
end
