import { writeFolder } from '../support/deploy-folder';
import { checkPage, generate, initAndDeploy } from './support';

const MAIN = `package main

import (
	"fmt"
	"net/http"
	"os"
)

func main() {
	http.Handle("/static/", http.FileServer(http.Dir(".")))
	http.HandleFunc("/", func(w http.ResponseWriter, r *http.Request) {
		fmt.Fprint(w, "<html><link rel=stylesheet href=/static/a.css>From Go")
	})
	http.ListenAndServe(":"+os.Getenv("PORT"), nil)
}
`;

test.each([
  ['hello', 'main.go'],
  ['nested', 'cmd/api/main.go'],
])('a Go module, %s, with %s', async (name, path) => {
  const dir = await generate(name, `mkdir ${name}; cd ${name}; go mod init example.com/${name}/v2`);
  const { url } = await initAndDeploy(writeFolder({ [path]: MAIN, 'static/a.css': '* {}' }, dir));
  await checkPage(url, 'From Go', ['stylesheet']);
});
