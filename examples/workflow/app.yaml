# hotfn deploy --all --create-app --local
name: shop
