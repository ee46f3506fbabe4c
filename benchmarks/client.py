"""A visitor without a browser: Streamlit's own messages and uploads, on this machine only."""

import http.client
import time
from http.cookies import SimpleCookie
from typing import Any
from urllib.parse import parse_qsl, urlsplit

from streamlit.proto.Alert_pb2 import Alert
from streamlit.proto.BackMsg_pb2 import BackMsg
from streamlit.proto.ForwardMsg_pb2 import ForwardMsg
from streamlit.proto.WidgetStates_pb2 import WidgetState
from websockets.sync.client import connect

from benchmarks.browser import Server

_HOST = "127.0.0.1"
_PATIENCE_SECONDS = 300
_BOUNDARY = "koopcore-benchmark-boundary"


class Client:
    """Each action returns the seconds until the server had sent the whole page."""

    def __init__(self, server: Server, route: str = "", query: str = "") -> None:
        self._port, self._route, self._query = urlsplit(server.url).port, route, query
        self._page = self._session = ""
        self.elements: dict[tuple[int, ...], Any] = {}
        self.errors: list[str] = []
        self._socket = connect(
            f"ws://{_HOST}:{self._port}/_stcore/stream", subprotocols=["streamlit"], proxy=None,
            max_size=None, compression=None, ping_interval=None, open_timeout=_PATIENCE_SECONDS,
        )  # fmt: skip

    def close(self) -> None:
        self._socket.close()

    def run(self, *changes: WidgetState) -> float:
        request, began = BackMsg(), time.monotonic()
        state = request.rerun_script
        state.page_name, state.page_script_hash = self._route, self._page
        state.query_string = self._query
        state.widget_states.widgets.extend(changes)
        self._socket.send(request.SerializeToString())
        while self._until("script_finished", began) == ForwardMsg.FINISHED_EARLY_FOR_RERUN:
            pass
        return time.monotonic() - began

    def _until(self, wanted: str, began: float) -> Any:
        while True:
            left = max(began + _PATIENCE_SECONDS - time.monotonic(), 0)
            message = ForwardMsg.FromString(self._socket.recv(left))
            if (kind := message.WhichOneof("type")) == wanted:
                return getattr(message, kind)
            if kind == "new_session":
                self._session, self.elements = message.new_session.initialize.session_id, {}
            elif kind == "navigation":
                self._page = message.navigation.page_script_hash
            elif kind == "page_info_changed":
                self._query = message.page_info_changed.query_string
            elif kind == "delta" and message.delta.HasField("new_element"):
                self.elements[tuple(message.metadata.delta_path)] = new = message.delta.new_element
                if new.HasField("exception") or new.alert.format == Alert.ERROR:
                    self.errors.append(new.exception.message or new.alert.body)

    def setting(self, name: str, default: str) -> str:
        """As the address bar has it."""
        return dict(parse_qsl(self._query)).get(name, default)

    def find(self, kind: str) -> list[Any]:
        return [getattr(each, kind) for each in self.elements.values() if each.HasField(kind)]

    def _widget(self, kind: str, key: str) -> WidgetState:
        return WidgetState(id=next(each.id for each in self.find(kind) if f"-{key}" in each.id))

    def text(self) -> str:
        """All that the page holds, charts included, less its escapes from Markdown."""
        content = b"".join(each.SerializeToString() for each in self.elements.values())
        return content.decode(errors="ignore").replace("\u2060", "").replace("\\", "")

    def shows(self, text: str) -> bool:
        return text in self.text()

    def go_to(self, route: str) -> float:
        self._route, self._page = route, ""
        return self.run()

    def press(self, label: str) -> float:
        button = next(each for each in self.find("button") if each.label == label)
        return self.run(WidgetState(id=button.id, trigger_value=True))

    def slide(self, key: str, value: float) -> float:
        change = self._widget("slider", key)
        change.double_array_value.data.append(value)
        return self.run(change)

    def upload(self, name: str, content: bytes) -> float:
        if not self.find("file_uploader"):
            choice = self._widget("button_group", "source")
            choice.string_array_value.data.append("Upload")
            self.run(choice)
        request, began = BackMsg(), time.monotonic()
        request.file_urls_request.request_id = name
        request.file_urls_request.session_id = self._session
        request.file_urls_request.file_names.append(name)
        self._socket.send(request.SerializeToString())
        urls = self._until("file_urls_response", began).file_urls[0]
        self._put(urlsplit(urls.upload_url).path, name, content)
        change = self._widget("file_uploader", "upload")
        change.file_uploader_state_value.uploaded_file_info.add(
            name=name, size=len(content), file_id=urls.file_id, file_urls=urls
        )
        self.run(change)
        return time.monotonic() - began

    def _put(self, path: str, name: str, content: bytes) -> None:
        """As a browser does, with the token that the server hands out in a cookie."""
        cookie = SimpleCookie(self._request("GET", "/_stcore/health").getheader("Set-Cookie"))
        token = cookie["_streamlit_xsrf"].value
        head = f'--{_BOUNDARY}\r\nContent-Disposition: form-data; name="file"; filename="{name}"'
        body = f"{head}\r\n\r\n".encode() + content + f"\r\n--{_BOUNDARY}--\r\n".encode()
        headers = {"Cookie": f"_streamlit_xsrf={token}", "X-Xsrftoken": token}
        headers["Content-Type"] = f"multipart/form-data; boundary={_BOUNDARY}"
        if (status := self._request("PUT", path, body, headers).status) != 204:
            raise ConnectionError(f"The upload was answered with {status}")

    def _request(self, *request: Any) -> http.client.HTTPResponse:
        connection = http.client.HTTPConnection(_HOST, self._port, timeout=_PATIENCE_SECONDS)
        try:
            connection.request(*request)
            return connection.getresponse()
        finally:
            connection.close()
