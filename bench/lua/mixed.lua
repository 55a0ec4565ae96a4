-- A browser's pages, calls and posts, and a script's bare calls. Argument: a file of tokens.
local common = require "common"

local requests, at = {}, 0

local function browser(token, method, path, body)
  return wrk.format(method, path, {
    ["Accept"] = "application/json, text/plain, */*",
    ["Accept-Encoding"] = "gzip, deflate, br, zstd",
    ["Accept-Language"] = "en-GB,en;q=0.9",
    ["Authorization"] = "Bearer " .. token,
    ["Connection"] = "keep-alive",
    ["Content-Type"] = body and "application/json",
    ["Cookie"] = "theme=dark; consent=2",
    ["Referer"] = "https://app.example/orders",
    ["Sec-Fetch-Mode"] = "cors",
    ["Sec-Fetch-Site"] = "same-origin",
    ["User-Agent"] = common.AGENT,
  }, body)
end

function init(args)
  local count = 0
  for token in io.lines(args[1]) do
    count = count + 1
    table.insert(requests, common.get(token, "/v1/items/" .. count))
    table.insert(requests, browser(token, "GET", "/v1/search?q=red%20shoes&page=" .. count))
    if count % 4 == 0 then
      table.insert(requests, browser(token, "POST", "/v1/basket", '{"item":' .. count .. '}'))
    end
    if count % 16 == 0 then
      table.insert(requests, browser(token, "GET", "/static/app.css"))
      table.insert(requests, browser(token, "GET", "/page"))
    end
  end
end

function request()
  at = at % #requests + 1
  return requests[at]
end
